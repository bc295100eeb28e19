"""Tables as people save them."""

import datetime

import openpyxl
import pandas as pd
import pytest

from pp_blackstart import InputError
from pp_blackstart.files.export import write_table
from pp_blackstart.files.references import resolve_elements
from pp_blackstart.files.tables import read_table

COLUMNS = {"name": "text", "element": "integer", "max_p_mw": "number", "black_start": "flag"}
CLEAN = "name,element,max_p_mw,black_start\nSüd,3,2.5,true\nNord,4,-0.125,false\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
ROWS = [["Süd", 3, 2.5, True], ["Nord", 4, -0.125, False]]

FORMS = {
    "clean": CLEAN.encode(),
    "semicolons and decimal commas": EUROPEAN.encode(),
    "quoted decimal commas": CLEAN.replace("2.5", '"2,5"').replace("-0.125", '"-0,125"').encode(),
    "tabs": CLEAN.replace(",", "\t").encode(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "Windows code page": EUROPEAN.replace("\n", "\r\n").encode("cp1252"),
    "old Mac": CLEAN.replace("\n", "\r").encode("mac_roman"),
    "decomposed accent": CLEAN.replace("ü", "u\u0308").encode(),
    "letter case": CLEAN.replace("name", "NAME").replace("max_p_mw", "Max P (MW)").replace("true", "TRUE").encode(),
    "spaces": CLEAN.replace(",", " , ").encode(),
    "empty rows": CLEAN.replace("\n", "\n,,,\n\n").encode(),
    "title": ("Units, as of May\nname of author;me\n\n" + EUROPEAN).encode(),
    "sep line": ("sep=;\n" + EUROPEAN).encode(),
    "comment": (CLEAN + "# checked twice\n").encode(),
    "repeated header": CLEAN.replace("Nord", CLEAN.splitlines()[0] + "\nNord").encode(),
    "x and no": CLEAN.replace("true", "x").replace("false", "No").encode(),
    "German flags": EUROPEAN.replace("true", "WAHR").replace("false", "FALSCH").encode(),
    "whole floats and a typeset minus": CLEAN.replace(",3,", ",3.0,").replace("-", "\u2212").encode(),
}


@pytest.fixture
def read(tmp_path):
    def read(content, columns=COLUMNS, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, columns, **options)

    return read


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return book


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_rows(read, form):
    assert read(FORMS[form], names=["Süd"]).to_numpy().tolist() == ROWS


def test_the_index_is_the_line_in_the_file(read):
    assert read('Title\n\nname,element\n"two\nlines",1\n\nb,2\n').index.tolist() == [4, 7]


@pytest.mark.parametrize(("name", "code_page"), [("Łódź", "cp1250"), ("Север", "cp1251"), ("表町", "cp932")])
def test_known_names_or_the_option_settle_the_code_page(read, name, code_page):
    data = f"name,element\n{name},1\n".encode(code_page)
    assert read(data, names=[name]).name.tolist() == read(data, encoding=code_page).name.tolist() == [name]
    with pytest.raises(InputError, match=r"row 2: .*code page is unknown.*--encoding"):
        read(data)


def test_a_code_page_is_not_guessed_between_two_names(read):
    with pytest.raises(InputError, match="code page is unknown"):
        read(b"name,element\n\xe8,1\n", names=["è", "č"])


def test_the_code_page_of_an_unused_column_does_not_matter(read):
    assert read("Übersicht\nelement;Größe\n1;groß\n".encode("cp1252")).element.tolist() == [1]


@pytest.mark.parametrize(
    ("cells", "decimal", "expected"),
    [
        (["1.234", "0.5"], None, [1.234, 0.5]),
        (["1,234", "0,5"], None, [1.234, 0.5]),
        (["1.234", "2.000,5"], None, [1234, 2000.5]),
        (["1 234,5", "1e-3", "30 %"], None, [1234.5, 0.001, 0.3]),
        (["1.234"], ".", [1.234]),
        (["1.234"], ",", [1234]),
    ],
)
def test_numbers(read, cells, decimal, expected):
    text = "name;max_p_mw\n" + "".join(f"a;{cell}\n" for cell in cells)
    assert read(text, decimal=decimal).max_p_mw.tolist() == expected


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("name;max_p_mw\na;1.234\n", {}, r"row 2: '1\.234' under max_p_mw may have decimals or thousands.*--decimal"),
        ("name;max_p_mw\na;0,5\nb;1.234\n", {}, r"row 3: '1\.234'"),
        ('name,max_p_mw\na,"1,234"\n', {}, "decimals or thousands"),
        ("name;max_p_mw\na;2.5\n", {"decimal": ","}, "not a number with the decimal mark ','"),
        ("name,max_p_mw\na,2,5\n", {}, "row 2: there are more cells than the header"),
        ('element,name\n1,"a\n2,b\n', {}, "row 2: a quotation mark is never closed"),
        ("name,max_p_mv\na,1\n", {}, "'max_p_mv' is unknown. Name it max_p_mw"),
        ("name,Name\na,b\n", {}, "several columns 'name'"),
        ("name\na\n", {"required": ["element"]}, "there is no column element"),
        ("name,element\na,\n", {"required": ["element"]}, "row 2: an empty cell under element"),
        ("", {}, "no header was found"),
        (b"PK\x03\x04 cut short", {}, "not an xlsx workbook"),
        (b"\xd0\xcf\x11\xe0", {}, r"old \.xls"),
        (CLEAN, {"encoding": "klingon"}, "no encoding 'klingon'"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


def test_all_wrong_cells_are_reported_at_once(read):
    with pytest.raises(InputError) as caught:
        read("element,max_p_mw,black_start\n1.5,2,yes\n2,much,perhaps\n3,#REF!,no\n")
    assert [fault.rows for fault in caught.value.faults] == [(2,), (3, 4), (3,)]


def test_a_workbook_with_a_cover_a_title_merged_cells_and_percentages(tmp_path):
    path = tmp_path / "book.xlsx"
    rows = [["Storm"], [], [None, "Name", "share", "soc_percent"], [None, 15, 0.3, 0.5], [None, None, "0,25", 40]]
    book = workbook(path, cover=[["Read me"]], data=rows)
    book["data"].merge_cells("B4:B5")
    book["data"]["C4"].number_format = book["data"]["D4"].number_format = "0%"
    book.save(path)
    table = read_table(path, {"name": "text", "share": "number", "soc_percent": "number"})
    assert table.reset_index().to_numpy().tolist() == [[4, "15", 0.3, 50], [5, "15", 0.25, 40]]


@pytest.mark.parametrize(
    ("cell", "message"), [("=1+1", "no saved result"), (datetime.date(2025, 5, 1), "not a number")]
)
def test_a_formula_with_no_result_or_a_date_is_no_number(tmp_path, cell, message):
    workbook(tmp_path / "book.xlsx", data=[["name", "max_p_mw"], ["a", cell]])
    with pytest.raises(InputError, match=message):
        read_table(tmp_path / "book.xlsx", COLUMNS)


def test_one_of_several_sheets_is_chosen_only_by_its_name(tmp_path):
    path = tmp_path / "book.xlsx"
    workbook(path, Loads=[["name"], ["a"]], Units=[["name"], ["b"]])
    assert read_table(path, COLUMNS, sheet="units").name.tolist() == ["b"]
    with pytest.raises(InputError, match="'Loads', 'Units' could each be the table"):
        read_table(path, COLUMNS)


NET = {
    "line": pd.DataFrame({"name": ["North", "twin", "twin", 15]}, index=[10, 20, 30, 40]),
    "trafo": pd.DataFrame({"name": ["T1"]}, index=[10]),
}


def resolved(*rows):
    table = pd.DataFrame(rows, range(2, 2 + len(rows)), ["element_type", "element", "name"])
    return resolve_elements(NET, table, "damage.csv", ["line", "trafo"]).to_numpy()[:, :2].tolist()


def test_elements_are_found_by_index_or_name():
    rows = [("Line", 20, ""), ("", None, "north"), ("", None, "15"), ("Transformer", 10, "2-Jan"), ("", 10, "T1")]
    assert resolved(*rows) == [["line", 20], ["line", 10], ["line", 40], ["trafo", 10], ["trafo", 10]]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (("line", None, "twin"), "'twin' is the name of line 20, line 30"),
        (("line", None, "Nort"), "Did you mean 'North'"),
        (("line", 11, ""), "the net has no line 11"),
        (("line", 20, "North"), "'North' is the name of line 10"),
        (("", 10, ""), "index of line 10, trafo 10"),
        (("cable", 10, ""), "Choose from line, trafo"),
        (("line", None, ""), "no element is given"),
    ],
)
def test_a_row_must_fit_exactly_one_element(row, message):
    with pytest.raises(InputError, match=f"damage.csv, row 2: .*{message}"):
        resolved(row)


FORMULAS = ["=1+1", "+x", "-x", "@x", "'=quoted", "'plain", "#N/A", 'a,"b"\nc', "Łódź"]


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
def test_an_exported_table_reads_back(tmp_path, suffix):
    frame = pd.DataFrame({"name": FORMULAS, "element": pd.array([None, *range(8)], "Int64"), "max_p_mw": -1.234})
    write_table(frame, tmp_path / f"list{suffix}")
    pd.testing.assert_frame_equal(read_table(tmp_path / f"list{suffix}", COLUMNS).reset_index(drop=True), frame)


def test_exported_text_is_no_formula(tmp_path):
    frame = pd.DataFrame({"name": FORMULAS[:4], "p_mw": -1.5})
    write_table(frame, tmp_path / "list.csv")
    write_table(frame, tmp_path / "list.xlsx")
    lines = (tmp_path / "list.csv").read_text("utf-8-sig").splitlines()
    assert lines[1:] == ["'=1+1,-1.5", "'+x,-1.5", "'-x,-1.5", "'@x,-1.5"]
    cells = openpyxl.load_workbook(tmp_path / "list.xlsx").active["A"][1:]
    assert [(cell.value, cell.data_type) for cell in cells] == [(text, "s") for text in FORMULAS[:4]]


def test_an_unknown_kind_of_file_is_not_written(tmp_path):
    with pytest.raises(InputError, match=r"\.csv or \.xlsx"):
        write_table(pd.DataFrame({"a": [1]}), tmp_path / "list.ods")
    assert not list(tmp_path.iterdir())
