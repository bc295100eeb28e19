"""Conventions of the source that no linter holds."""

import ast
import inspect
import re
from collections import Counter
from pathlib import Path

import pp_blackstart
from pp_blackstart.model import paper

MODULES = sorted(Path(pp_blackstart.__file__).parent.rglob("*.py"))


def test_no_two_classes_share_a_name():
    trees = [ast.parse(path.read_text(encoding="utf-8")) for path in MODULES]
    names = Counter(
        node.name.lstrip("_") for tree in trees for node in ast.walk(tree) if isinstance(node, ast.ClassDef)
    )
    assert [name for name, count in names.items() if count > 1] == []


def test_the_papers_model_names_its_equations_in_order():
    source = inspect.getsource(paper.build).replace("(14)-(17)", "(14) (15) (16) (17)")
    numbers = [int(number) for number in re.findall(r"\((\d+)\)", source)]
    assert numbers == sorted(numbers) and set(numbers) == set(range(1, 20))
