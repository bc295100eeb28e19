"""Units, loads, damage and profiles from tables."""

import copy

import pandapower as pp
import pandas as pd
import pytest
from helpers.builders import chain

from pp_blackstart import InputError
from pp_blackstart.files.markup import Markup
from pp_blackstart.files.profile_table import read_profiles


@pytest.fixture(scope="module")
def original():
    net = chain([1.0, 2.0, 3.0])
    net.gen["black_start"] = True
    net.bus["name"], net.load["name"] = list("abcd"), ["Mill", "Hôpital", "School"]
    pp.create_sgen(net, 2, 0.5, name="PV")
    return net


@pytest.fixture
def net(original):
    return copy.deepcopy(original)


@pytest.fixture
def table(tmp_path):
    def table(text, encoding="utf-8"):
        (tmp_path / "table.csv").write_text(text, encoding)
        return tmp_path / "table.csv"

    return table


def test_listed_units_are_marked_and_new_ones_created(net, table):
    text = "element_type,name,bus_name,max_p_mw,sn_mva,max_e_mwh\n,PV,,0.4,,\n,Diesel,d,2.5,,\nstorage,,b,,1,4\n"
    Markup(net).unit_table(table(text))
    assert net.sgen[["black_start", "max_p_mw"]].to_numpy().tolist() == [[True, 0.4]]
    assert net.gen[["bus", "black_start", "max_p_mw"]].to_numpy().tolist() == [[0, True, 100], [3, True, 2.5]]
    assert net.gen.name[1] == "Diesel"
    assert net.storage[["bus", "black_start", "sn_mva", "max_e_mwh"]].to_numpy().tolist() == [[1, True, 1, 4]]


def test_an_empty_flag_is_no_and_an_empty_number_keeps_the_nets(net, table):
    Markup(net).unit_table(table("element_type,element,black_start,max_p_mw\ngen,0,,\nsgen,0,x,\n"))
    assert (net.gen.black_start[0], net.gen.max_p_mw[0], net.sgen.black_start[0]) == (False, 100, True)


def test_loads_by_name_in_a_windows_code_page(net, table):
    markup = Markup(net)
    markup.load_table(table("Name;Weight;Min share;Discrete;Owner\nhôpital;7,5;30%;ja;city\n", "cp1252"))
    assert net.load.weight.tolist() == [1, 7.5, 1]
    assert (net.load.min_share[1], net.load.discrete[1]) == (0.3, True)
    assert net.load.discrete.isna().tolist() == [True, False, True]
    assert markup.notes[0].endswith("not used: Owner.")


def test_damage_with_and_without_repair(net, table):
    damage = Markup(net).damage_table(table("element_type,element,available_from\nline,2,4\nline,0,\nbus,1,\n"))
    assert damage == {"line": {2: 4, 0: None}, "bus": {1: None}}


@pytest.mark.parametrize(
    ("kind", "text", "message"),
    [
        ("unit", "bus,max_p_mw\n1,1\n9,1\n", "row 3: the net has no bus 9"),
        ("unit", "bus,vm_pu\n1,1\n", "the new gen at bus 1 has no rating"),
        ("unit", "name,bus,max_p_mw\nPV,1,1\n", "sgen 0 is at bus 2, not at bus 1"),
        ("load", "element,name,weight\n0,,2\n,Mill,3\n", "rows 2, 3: load 0 is given twice"),
        ("load", "name,priority\nMill,3\n", "says nothing of its loads"),
        ("load", "weight\n3\n", "no column names the elements"),
    ],
)
def test_a_wrong_table_changes_nothing(net, original, table, kind, text, message):
    with pytest.raises(InputError, match=message):
        getattr(Markup(net), f"{kind}_table")(table(text))
    for name in ("gen", "sgen", "load"):
        pd.testing.assert_frame_equal(net[name], original[name])


def test_profiles_are_sorted_by_period_and_keyed_by_index(net, table):
    text = "Time;Period;load:2;load:Hôpital:q_mvar;PV\n8:15;2;0,5;0,1;0,3\n8:00;1;1,5;0,2;0\n"
    notes = []
    profiles = read_profiles(net, table(text, "cp1252"), notes)
    assert {key: frame.to_dict("list") for key, frame in profiles.items()} == {
        ("load", "p_mw"): {2: [1.5, 0.5]},
        ("load", "q_mvar"): {1: [0.2, 0.1]},
        ("sgen", "p_mw"): {0: [0, 0.3]},
    }
    assert notes[0].endswith("not used: Time.")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("period,load:0\n1,1\n3,1\n", "one row for each period"),
        ("period,load:0\n1,1\n2,\n", "row 3: a cell under load:0 is empty"),
        ("period,load:0,Mill\n1,1,2\n", "load 0 already has a profile"),
        ("period,load:Mil\n1,1\n", "Did you mean 'Mill'"),
        ("period,0\n1,1\n", "index of load 0, sgen 0, gen 0"),
    ],
)
def test_wrong_profiles(net, table, text, message):
    with pytest.raises(InputError, match=message):
        read_profiles(net, table(text), [])
