"""Rewords the library's errors, which name its keywords, with the flags that stand for them."""

import re
from collections.abc import Collection
from dataclasses import fields

from .inputs import Events
from .options import Rules, Solving

# The parameters of every command that plans.
PLANNING = frozenset(field.name for group in (Events, Rules, Solving) for field in fields(group))

# The keywords whose flags have other names.
_PARAMETERS = {
    "travel_minutes": ("travel_table",),
    "profiles": ("profile_table",),
    "damaged": ("damage", "damage_table"),
    "crews": ("crews", "crew_buses"),
    "n": ("samples",),
}
_PLACE = re.compile(r"(?<!\S)(?:options|plan)\.(\w+)(?=[:,] )")
# It takes an underscore or a value to tell a keyword from an ordinary word. Quoted text and paths are the user's own.
_KEYWORD = re.compile(r"""(?<![^\s(])([a-z]+(?:_[a-z]+)+|[a-z]+(?==))(?:=(True|"\w+"))?(?=[,.)]?(?:\s|$))""")


def with_flags(message: str, parameters: Collection[str]) -> str:
    """Name flags in place of keywords. A keyword stays as it is unless the command has the parameter for it."""
    return "\n".join(_reworded(line, parameters) for line in message.split("\n"))


def _reworded(line: str, parameters: Collection[str]) -> str:
    # Some parameters, such as repair_minutes, share their names with columns, which other faults speak of.
    meant = parameters if _PLACE.search(line) else PLANNING.intersection(parameters)

    def in_a_sentence(match: re.Match[str]) -> str:
        if not (flag := _flags(match[1], meant)):
            return match[0]
        return flag if match[2] in (None, "True") else f"{flag} {match[2][1:-1]}"

    return _KEYWORD.sub(in_a_sentence, _PLACE.sub(lambda match: _flags(match[1], parameters) or match[0], line))


def _flags(keyword: str, parameters: Collection[str]) -> str:
    names = _PARAMETERS.get(keyword, (keyword,))
    return " or ".join("--" + name.replace("_", "-") for name in names if name in parameters)
