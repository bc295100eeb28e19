"""The order as a workbook: what is printed, and what an audit reads back."""

import openpyxl
import pandas as pd
import pytest
import released
from helpers.builders import chain, graph
from helpers.order_cases import header_line, printed, short_of_power, switched_feeder, with_record
from helpers.report_cases import UNUSUAL, two_islands

from pp_blackstart import InputError, check_plan, load_plan, run_blackstart

BOX = "☐"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "order.xlsx"


def edit_steps(path, change):
    """`change` gets the sheet, and the line of each instruction or heading by its text."""
    book = openpyxl.load_workbook(path)
    sheet = book["Steps"]
    change(sheet, {row[4].value or row[0].value: row[0].row for row in sheet.iter_rows()})
    book.save(path)


def audit_of_two_islands(path):
    return check_plan(two_islands()._record.net, path, periods=4, lines_per_period=2)


def test_the_steps_read_as_an_order(path):
    short_of_power().save_order(path, start="2026-03-01 23:45")
    rows = printed(path, "Steps")
    assert [row[0] for row in rows if len(row) == 1] == [
        "Period 0, by 2026-03-01 23:45",
        "Period 1, from 2026-03-01 23:45: ends with 1 of 4 MW served",
        "Period 2, from 2026-03-02 00:00: ends with 2 of 4 MW served",
        "Periods 3 to 5, from 2026-03-02 00:15: nothing to do",
    ]
    steps = [row for row in rows if len(row) > 1]
    assert [row[0] for row in steps] == short_of_power().actions.step.tolist()
    assert steps[0][1:] == ["by 23:45", "Bus 0", "Open Switch 0 at Bus 0, on Line 0", BOX]
    in_part = "Pick up Load 1 at Bus 2 to 33.3 % of its demand (1 MW)"
    assert steps[-1][1:] == ["00:00 +1d", "0 (Diesel)", "Bus 2", in_part, pytest.approx(1), BOX]


def test_the_preparation_comes_first_and_gives_each_reason_once(path):
    short_of_power().save_order(path)
    book = openpyxl.load_workbook(path)
    assert book.sheetnames == ["Preparation", "Steps"]
    assert printed(path, "Preparation") == [
        ["Disconnect 2 loads"],
        ["For each: its bus comes alive before the step that picks it up."],
        [1, "Bus 1", "Disconnect Load 0 at Bus 1", BOX],
        [2, "Bus 2", "Disconnect Load 1 at Bus 2", BOX],
    ]
    assert f"{BOX} First make sure of the 2 items on the sheet Preparation." in [c.value for c in book["Steps"]["A"]]


def test_a_load_that_comes_on_in_part_is_reduced_to_its_least_share(path):
    net = switched_feeder([1.0])
    net.load["min_share"] = 0.3
    run_blackstart(net, switches_per_period=2, ac="off").save_order(path)
    assert printed(path, "Preparation")[2][2] == "Reduce Load 0 at Bus 1 to 30 % of its demand"


def test_small_loads_are_given_in_kw(path):
    run_blackstart(chain([0.0025]), ac="off").save_order(path)
    sheet = openpyxl.load_workbook(path)["Steps"]
    header, *cells = sheet["F"][header_line(sheet) - 1 :]
    assert header.value == "Restores kW"
    assert [(cell.value, cell.number_format) for cell in cells if cell.value] == [(pytest.approx(2.5), "0.00")]


def test_every_sheet_prints_one_page_wide_under_its_header(path):
    two_islands().save_order(path)
    book = openpyxl.load_workbook(path)
    assert book.sheetnames == ["Preparation", "Steps", "Isolation"]
    for sheet, last in zip(book, "DGE", strict=True):
        assert sheet.sheet_properties.pageSetUpPr.fitToPage and sheet.page_setup.fitToHeight == 0
        assert sheet[f"{last}{header_line(sheet)}"].value == "Done"
        assert sheet.print_area.endswith(f"$A$1:${last}${sheet.max_row}")


def test_a_failing_plan_says_so_on_paper(path):
    run_blackstart(chain([2.0], unit_mw=1.0, r=2.0), periods=1, ac="check").save_order(path)
    assert all(sheet["A2"].value.startswith("FAILS the check") for sheet in openpyxl.load_workbook(path))
    assert printed(path, "Steps")[2][0].endswith("; 1 VIOLATION")


@pytest.mark.parametrize("name", ["=1+1 a", "Total", "a\x07b\ud800", "Long name " * 12])
def test_names_stay_text_and_are_read_back(path, name):
    net = graph([(0, 1)], {0: 5}, {1: 1})
    net.name = net.bus.at[1, "name"] = net.load["name"] = name
    run_blackstart(net, periods=1, ac="off").save_order(path)
    book = openpyxl.load_workbook(path)
    assert not [cell for sheet in book for row in sheet.iter_rows() for cell in row if cell.data_type == "f"]
    audit = check_plan(net, path, lines_per_period=1)
    assert audit.periods.served_mw.tolist() == [1]
    assert not [note for note in audit.assumptions if "rows" in note or "passed over" in note]


def test_a_row_is_as_high_as_its_wrapped_text(path):
    net = chain([1.0])
    net.bus["name"] = ["A", "Transformer station at the old mill"]  # three lines of up to 17 characters
    run_blackstart(net, periods=1, ac="off").save_order(path)
    sheet = openpyxl.load_workbook(path)["Steps"]
    assert sheet.row_dimensions[sheet.max_row].height == 3 * 13 + 3


@pytest.mark.parametrize(
    ("make", "options"),
    [
        (short_of_power, {"switches_per_period": 2, "periods": 5}),
        (two_islands, {}),
        (UNUSUAL["every element"], {"lines_per_period": 2, "use_der": True}),
        (UNUSUAL["written"], {}),
        (lambda: with_record(two_islands(), actions=two_islands().actions[:0]), {}),
    ],
)
def test_the_order_is_audited_like_the_table(path, make, options):
    plan = make()
    plan.save_order(path, start="08:30")
    of_order, of_table = (check_plan(plan._record.net, source, **options) for source in (path, plan.actions))
    assert of_order.assumptions == of_table.assumptions
    for table in ("actions", "periods", "violations"):
        pd.testing.assert_frame_equal(getattr(of_order, table), getattr(of_table, table), rtol=1e-9)


def test_a_deleted_row_is_not_carried_out(path):
    two_islands().save_order(path)
    edit_steps(path, lambda sheet, lines: sheet.delete_rows(lines["Pick up load 1 at bus 2"]))
    assert audit_of_two_islands(path).periods.served_mw.tolist() == pytest.approx([1, 2, 2, 2.5])


def test_a_moved_row_is_audited_in_the_period_where_it_stands(path):
    def to_the_end(sheet, lines):
        line = lines["Pick up load 0 at bus 1"]
        sheet.move_range(f"A{line}:Z{line}", rows=sheet.max_row + 1 - line)

    two_islands().save_order(path)
    edit_steps(path, to_the_end)
    audit = audit_of_two_islands(path)
    assert audit.periods.served_mw.tolist() == pytest.approx([0, 1, 3, 4.5])
    assert any(note.startswith("Steps under the heading of another period") for note in audit.assumptions)


def test_a_sentence_that_was_changed_alone_is_noted(path):
    two_islands().save_order(path)
    edit_steps(path, lambda sheet, lines: sheet.cell(lines["Pick up load 1 at bus 2"], 5, "Pick up load 4"))
    assert any(note.startswith("The printed text differs") for note in audit_of_two_islands(path).assumptions)


def test_a_step_that_is_only_a_sentence_is_refused(path):
    two_islands().save_order(path)
    edit_steps(path, lambda sheet, lines: sheet.cell(sheet.max_row + 1, 5, "Energise line 3"))
    with pytest.raises(InputError, match="an empty cell under period"):
        audit_of_two_islands(path)


@pytest.mark.parametrize("saved", sorted((released.FOLDER / "0.1.0").glob("plan_*.json")), ids=lambda file: file.stem)
def test_a_plan_of_the_first_release_gives_an_order(path, saved):
    plan = load_plan(saved)
    plan.save_order(path)
    assert [row[0] for row in printed(path, "Steps") if len(row) > 1] == plan.actions.step.tolist()


def test_bad_arguments_are_named_and_leave_no_file(tmp_path):
    for name, start, cause in [("a.csv", None, "End its name with .xlsx"), ("a.xlsx", "noon", "'noon' is not a time")]:
        with pytest.raises(InputError, match=cause):
            two_islands().save_order(tmp_path / name, start=start)
    with pytest.raises(InputError, match="None is not a path"):
        two_islands().save_order(None)
    assert list(tmp_path.iterdir()) == []
