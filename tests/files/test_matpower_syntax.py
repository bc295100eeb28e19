"""The text of a MATPOWER case. Expected values are worked out by hand from MATLAB's rules."""

import math
import random

import pytest
from helpers.matpower_cases import branch, bus, case_text, gen

from pp_blackstart import InputError, read_net
from pp_blackstart.files.matpower.case import checked_case
from pp_blackstart.files.matpower.m_file import read_m_file

TEXT = case_text([bus(1, 3, kv=20), bus(2, pd=500, qd=100, kv=20)], [gen(1)], [branch(1, 2, r=2, x=8)])
NEXT_LINE = 14
NAMES = "mpc.bus_name = {'it''s 50% ]; up'; \"Süd\"}; % not 'a name'\n"
CONVERSION = """
[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
    VA, KV] = idx_bus;
[F, T, R, X] = idx_brch;
volts = mpc.bus(1, KV) * 1e3; watts = mpc.baseMVA * 1e6;
mpc.branch(:, [R X]) = mpc.branch(:, [R X]) / (volts^2 / watts);
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
"""


def parsed(text):
    return checked_case("case.m", read_m_file("case.m", text if isinstance(text, bytes) else text.encode()))


def numbers(case):
    tables = (table.select_dtypes(float).to_numpy().tolist() for table in (case.bus, case.gen, case.branch))
    return case.base_mva, *tables


@pytest.mark.parametrize(
    "text",
    [
        TEXT.replace("\n", "\r\n").encode("utf-8-sig"),
        TEXT.replace("\n", "\r"),
        TEXT.encode("utf-16"),
        f"% Süd \x85 mpc.baseMVA = 1\n{TEXT}".encode("latin-1"),
        TEXT.replace(" 0 ", ", 0,"),
        TEXT.replace(";\n", "\n"),
        TEXT.replace(";\n", "; % a remark ]; 1 2 3\n"),
        TEXT.replace("[\n", "[").replace(";\n]", "]").replace("0.9;\n", "0.9; "),
        TEXT.replace(" 500 ", " ... the demand\n500 "),
        TEXT.replace(" 500 ", " 400 + ...\n100 "),
        TEXT.replace("mpc.gen = [\n", "mpc.gen = [\n% 2 0 0 0 0 1 100 1 9 0;\n\n# Octave\n"),
        TEXT + "%{\n  %{\n  %}\nmpc.baseMVA = 1;\n%}\n",
        "%{ is no block here\n" + TEXT,
        TEXT.replace("mpc", "grid").replace("= case", "= case-2()") + "return;\nend\n",
        TEXT.partition("\n")[2].replace("mpc.version = '2';", ""),
        TEXT.replace("mpc.baseMVA = 100", "mpc.baseMVA = 1; mpc.baseMVA = [100]"),
        TEXT.replace("mpc.version = '2';", "")
        .replace("mpc.", "")
        .replace("mpc", "[baseMVA, bus, gen, branch]")
        .replace(" -360 360", ""),
    ],
    ids=range(17),
)
def test_the_same_case_in_another_spelling(text):
    expected = 100, [bus(1, 3, kv=20), bus(2, pd=500, qd=100, kv=20)], [gen(1)], [branch(1, 2, r=2, x=8)[:11]]
    assert numbers(parsed(text)) == expected


@pytest.mark.parametrize(
    ("row", "cells"),
    [
        ("1 -2", [1, -2]),
        ("1 - 2, 1-2 1- 2", [-1, -1, -1]),
        ("1 +2 (3 -4)", [1, 2, -1]),
        ("-2^2 2^-1 2^3^2 2*-3", [-4, 0.5, 64, -6]),
        ("1+2*3 8/4/2 1./4 2.^3 2 * 3", [7, 1, 0.25, 8, 6]),
        ("1e3 1D-1 .5 5. 1.e1", [1000, 0.1, 0.5, 5, 10]),
        ("Inf -inf 1/0", [math.inf, -math.inf, math.inf]),
        ("12/sqrt(9) sin(acos(0.8)) cos(pi)", [4, 0.6, -1]),
    ],
)
def test_arithmetic_in_cells(row, cells):
    assert read_m_file("case.m", f"mpc.a = [\n{row}\n]".encode())["a"].rows == [pytest.approx(cells)]


def test_ohms_and_kilowatts_are_converted():
    case = parsed(TEXT + CONVERSION)
    assert (case.branch.BR_R[1], case.branch.BR_X[1]) == (0.5, 2)  # 20 kV squared over 100 MVA is 4 ohms
    assert (case.bus.PD[2], case.bus.QD[2]) == (0.5, 0.1)


def test_scaling_goes_in_order_and_from_the_old_values():
    case = parsed(TEXT + "define_constants\nmpc.bus(:, PD:QD) = mpc.bus(:, [QD PD]) / 10 * 2;")
    assert (case.bus.PD[2], case.bus.QD[2]) == (20, 100)


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.parametrize("names", [NAMES, NAMES.replace('; "Süd"}', ", 'Süd'}'"), NAMES.replace("'; \"", "' \"")])
def test_names(names, encoding):
    case = parsed((TEXT + names).encode(encoding))
    assert case.bus["name"].tolist() == ["it's 50% ]; up", "Süd"]
    assert ("cp1252" in "".join(case.notes)) == (encoding == "cp1252")


@pytest.mark.parametrize(
    "statement",
    [
        "mpc.bus = scale_load(0.5, mpc.bus);",
        "mpc = ext2int(mpc);",
        "mpc = 1;",
        "other.bus = [1];",
        "mpc.bus(2, 3) = 7;",
        "mpc.bus(:, 3) = 0;",
        "mpc.bus(:, 3) = mpc.bus(:, 3) * 2 + 1;",
        "mpc.bus(:, 3) = mpc.gen(:, 3) * 2;",
        "mpc.bus(:, [3 4]) = mpc.bus(:, 3) * 2;",
        "mpc.bus(:, 14) = mpc.bus(:, 14) * 2;",
        "mpc.bus(:, 0) = mpc.bus(:, 0) * 2;",
        "mpc.bus(:, 3) = mpc.bus(:, 3) / unknown;",
        "mpc.branch(1, :) = [];",
        "mpc.gen = [mpc.gen; 1];",
        "mpc.a = [1 2] * 2;",
        "mpc.a = [1 2i];",
        "mpc.a = [1:3];",
        "mpc.a = [1,,2];",
        "mpc.a = [sqrt(-1)];",
        "mpc.a = [1 2\n3 4",
        "mpc.a = 'open",
        "a = 1; disp(a)",
        "if 0\nmpc.baseMVA = 1;\nend",
        "return, mpc.baseMVA = 1;",
        "function a = other",
        "[a, b] = size(mpc.bus);",
        "%{\nmpc.baseMVA = 1;",
        pytest.param("a = " + "(" * 5000, id="deep"),
    ],
)
def test_any_other_statement_is_refused_by_its_line(statement):
    with pytest.raises(InputError, match=f"line {NEXT_LINE}, .*savecase"):
        parsed(TEXT + statement + "\n")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("mpc.gen", "mpc.gens", "does not set gen"),
        ("'2'", "'3'", "version '3'"),
        ("= 100", "= 0", "baseMVA is not a number above 0"),
        (" 500 ", " ", r"row 2 \(line 6\), the row does not have 13 cells"),
        (" 200 0;", ";", "gen has 8 of the 10 columns"),
        (" 500 ", " NaN ", r"row 2 \(line 6\), PD is Inf or NaN"),
        (" 500 ", " 'a' ", "a cell is not a number"),
        ("\n2 1 ", "\n1 1 ", "the bus number repeats"),
        ("\n2 1 ", "\n0 1 ", "not a whole number from 1"),
        ("\n2 1 ", "\n2.5 1 ", "not a whole number from 1"),
        ("\n2 1 ", "\n2 5 ", "the bus type is unknown"),
        ("\n1 2 2 ", "\n1 3 2 ", r"branch, row 1 \(line 12\), T_BUS is not a bus"),
        ("mpc.gen", "mpc.bus_name = {'a'};\nmpc.gen", "1 in bus_name, but 2 in bus"),
        ("mpc.gen", "mpc.bus_damage = [1];\nmpc.gen", "1 in bus_damage, but 2 in bus"),
        ("mpc.gen", "mpc.bus_damage = [0; 2];\nmpc.gen", "damaged is not 0 or 1"),
        ("mpc.gen", "mpc.bus_damage = [0 1; 0 1];\nmpc.gen", "does not fit the columns damaged"),
    ],
)
def test_wrong_data(old, new, message):
    with pytest.raises(InputError, match=message):
        parsed(TEXT.replace(old, new))


def mutated(text, chance):
    pieces = [
        *"[]{}();,'\"%.=:+-*/^ \n\r\t\x00é0e9",
        "...",
        "%{\n",
        "%}\n",
        "end",
        "mpc",
        "Inf",
        "NaN",
        "1e999",
        "[]",
        "",
    ]
    for _ in range(chance.randint(1, 3)):
        at = chance.randrange(len(text))
        piece = chance.choice(pieces) if chance.random() < 0.8 else text[chance.randrange(len(text)) :][:20]
        text = text[:at] + piece + text[at + chance.choice([0, 0, 1, 1, 5]) :]
    return text


@pytest.mark.parametrize("count", [1000, pytest.param(50_000, marks=pytest.mark.campaign)])
def test_a_mangled_case_is_read_or_refused_and_nothing_else(count):
    chance, n_read = random.Random(0), 0
    text = TEXT + NAMES + CONVERSION + "%column_names% damaged\nmpc.branch_damage = [\n0;\n];\n"
    for _ in range(count):
        try:
            case = parsed(mutated(text, chance))
        except InputError as error:
            assert error.faults[0].remedy
        else:
            n_read += 1
            assert set(case.branch.T_BUS) <= set(case.bus.BUS_I) and case.bus.PD.notna().all()
    assert 0 < n_read < count


def test_random_arithmetic_has_the_value_that_it_was_built_from():
    chance = random.Random(0)

    def expression(depth):
        """The text, its value, and whether it is a sum, which needs parentheses as a part of another."""
        if depth == 0:
            value = chance.choice([-1, 1]) * chance.uniform(1, 9)
            return repr(value), value, False
        (left, a, left_is_sum), (right, b, _) = expression(depth - 1), expression(chance.randrange(depth))
        sign, gap = chance.choice("+-*/"), chance.choice(["", " "])
        left = f"({left})" if left_is_sum and sign in "*/" else left
        return f"{left}{gap}{sign}{gap}({right})", {"+": a + b, "-": a - b, "*": a * b, "/": a / b}[sign], sign in "+-"

    texts, values, _ = zip(*(expression(chance.randrange(4)) for _ in range(500)), strict=True)
    assert read_m_file("case.m", f"mpc.a = [{' '.join(texts)}]".encode())["a"].rows == [pytest.approx(list(values))]


def test_the_name_of_the_file_need_not_be_that_of_its_function(tmp_path):
    (tmp_path / "My Grid.M").write_text(TEXT + CONVERSION)
    net = read_net(tmp_path / "My Grid.M")
    assert (net.line.r_ohm_per_km[0], net.load.p_mw[0]) == (2, 0.5)
