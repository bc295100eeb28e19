"""Conventions of the source that no linter holds."""

import inspect
import re

from pp_blackstart.model import paper


def test_the_papers_model_names_its_equations_in_order():
    source = inspect.getsource(paper.build).replace("(14)-(17)", "(14) (15) (16) (17)")
    numbers = [int(number) for number in re.findall(r"\((\d+)\)", source)]
    assert numbers == sorted(numbers) and set(numbers) == set(range(1, 20))
