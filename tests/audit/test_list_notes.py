"""What an audit says of a list that is empty, or whose steps disagree with its rows."""

import pandas as pd
import pytest
from helpers.builders import chain

from pp_blackstart import InputError, check_plan
from pp_blackstart.audit.reading import read_actions


@pytest.fixture(scope="module")
def net():
    return chain([1.0] * 4)


@pytest.mark.parametrize("content", [None, "period,element\n", "period,element,p_mw\n,,MW\nTotal,,0\n"])
def test_an_empty_list(net, tmp_path, content):
    (tmp_path / "list.csv").write_text(content or "")
    assert "The list is empty" in str(check_plan(net, tmp_path / "list.csv" if content else pd.DataFrame()))


def test_an_empty_file(net, tmp_path):
    (tmp_path / "list.csv").touch()
    with pytest.raises(InputError, match="the file is empty"):
        check_plan(net, tmp_path / "list.csv")


@pytest.mark.parametrize(
    ("periods", "steps", "said"),
    [
        ([1, 1, 2, 2], [1, 2, 3, 4], None),
        ([1, 1, 2, 2], [1, 2, 1, 2], None),
        ([1, 1, 2, 2], [10, 20, 30, 40], None),
        ([2, 2, 1, 1], [3, 4, 1, 2], None),
        ([1, 1, 2, 2], [None] * 4, None),
        ([1, 1, 2, 2], [2, 1, 3, 4], "disagrees with the order of the list in row 3."),
        ([1, 1, 1, 1], [4, 3, 2, 1], "disagrees with the order of the list in rows 3, 4, 5."),
        ([1, 1, 2, 2], [1, 1, 2, 3], "disagrees with the order of the list in row 3."),
        ([1, 2, 1, 2], [1, 2, 3, 4], "disagrees with the order of the list in row 3."),
        ([1, 1, 2, 2], [1, 2, 4, 5], "skips a number before row 4,"),
        ([1, 1, 2, 2], [1, 2, "2a", 3], "has no number in row 4."),
    ],
)
def test_steps(net, tmp_path, periods, steps, said):
    rows = pd.DataFrame({"Step": steps, "period": periods, "element_type": "line", "element": range(4)}, range(2, 6))
    rows.to_csv(tmp_path / "list.csv", index=False)
    for given in (rows, tmp_path / "list.csv"):
        listed, notes = read_actions(net, given, None, None)
        assert [action.index for action in listed] == [0, 1, 2, 3]
        assert [said in note for note in notes] == [True] if said else notes == []


def test_the_note_is_in_the_summary_and_the_rows_decide(net):
    plan = check_plan(net, pd.DataFrame({"step": [2, 1], "period": 1, "element_type": "line", "element": [1, 0]}))
    assert "The step column disagrees" in str(plan) and plan.violations.quantity.tolist() == ["dead bus"]
