"""Run a trial on a range of seeds, or sum up the files of earlier runs.

python -m checkers life 40000 40100 life.jsonl      the whole life of each plan
python -m checkers twins 41000 41050 twins.jsonl    changes that must not lower the value
python -m checkers studies 44000 44020 rows.jsonl   the rows of small studies
python -m checkers tally life.jsonl                 the findings in a file, by kind

Each seed adds one line of JSON to the file. The exit status is 1 if there is a finding.
"""

import argparse
import json
import logging
import sys
import warnings
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

from .life import life
from .random_nets import n_buses
from .studies import studies
from .trial import GIVE_UP_SECONDS
from .twins import twins

TRIALS = {"life": life, "twins": twins, "studies": studies}


def tally(rows: list[dict[str, Any]]) -> int:
    """Print the findings by kind and step, and return how many there are."""
    groups = defaultdict(list)
    for row in rows:
        for kind, step, detail in row["found"]:
            groups[kind, step].append(f"{row['seed']} {detail}")
    print(len(rows), "seeds; steps run:", dict(Counter(step for row in rows for step in row["cpu"])))
    for (kind, step), found in sorted(groups.items()):
        print(f"{kind}, in the step '{step}': {len(found)}", *found, sep="\n    ")
    return sum(map(len, groups.values()))


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    commands = parser.add_subparsers(dest="command", required=True)
    for name in TRIALS:
        command = commands.add_parser(name)
        command.add_argument("first", type=int, help="the first seed")
        command.add_argument("stop", type=int, help="the seed after the last")
        command.add_argument("file", type=Path)
        command.add_argument("--max-buses", type=int, default=60, help="pass over the seeds with larger nets")
        command.add_argument("--give-up", type=float, default=GIVE_UP_SECONDS, help="CPU seconds for one step")
    commands.add_parser("tally").add_argument("file", type=Path)
    return parser


def main(arguments: list[str]) -> int:
    parser = _parser()
    given = parser.parse_args(arguments)
    if given.command == "tally":
        if not given.file.is_file():
            parser.error(f"there is no file {given.file}")
        rows = [json.loads(line) for line in given.file.read_text(encoding="utf-8").splitlines()]
    else:
        rows = []
        for seed in range(given.first, given.stop):
            if n_buses(seed) > given.max_buses:
                print(f"Seed {seed} is passed over, as its net has {n_buses(seed)} buses.")
                continue
            rows.append(TRIALS[given.command](seed, given.give_up).as_row())
            with given.file.open("a", encoding="utf-8") as file:
                print(json.dumps(rows[-1], default=str), file=file)
    return int(tally(rows) > 0)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    sys.exit(main(sys.argv[1:]))
