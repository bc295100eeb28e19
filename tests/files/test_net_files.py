"""Nets from files and by name."""

import json
import sys
from pathlib import Path

import openpyxl
import pandapower as pp
import pytest
from helpers.builders import chain
from pandapower.control import ConstControl
from pandapower.converter.matpower import to_mpc

from pp_blackstart import InputError, read_net

CASE = Path(__file__).parent / "case3.m"
FOREIGN = {"_module": "planted_module", "_class": "Thing", "_object": "{}"}


@pytest.fixture(scope="module")
def net():
    net = chain([1.0, 2.0])
    ConstControl(net, "load", "p_mw", 0)
    return net


@pytest.fixture
def planted(tmp_path, monkeypatch):
    """An empty module that can be imported, and must not be."""
    (tmp_path / "planted_module.py").touch()
    monkeypatch.syspath_prepend(tmp_path)
    yield
    assert sys.modules.pop("planted_module", None) is None


@pytest.mark.parametrize(("name", "write"), [("net.JSON", pp.to_json), ("net.xlsx", pp.to_excel)])
def test_pandapower_files(tmp_path, net, name, write):
    write(net, str(tmp_path / name))
    read = read_net(tmp_path / name)
    assert read.load.p_mw.tolist() == [1, 2]
    assert isinstance(read.controller.object[0], ConstControl)


def test_matpower_files(tmp_path):
    net = read_net(CASE)
    assert net.load.p_mw.tolist() == [20, 10]
    assert net.line.r_ohm_per_km.tolist() == pytest.approx([1.21, 2.42])  # 110 kV squared over 100 MVA is 121 ohms
    assert net.bus.name.tolist() == ["Plant", "Town", "Village"]
    to_mpc(net, str(tmp_path / "case.mat"), init="flat")
    assert read_net(tmp_path / "case.mat").load.p_mw.tolist() == [20, 10]


def test_a_matpower_case_in_per_unit_only(tmp_path):
    (tmp_path / "case.m").write_text(CASE.read_text().replace("\t110\t", "\t0\t"))
    net, with_kv = read_net(tmp_path / "case.m"), read_net(CASE)
    for each in (net, with_kv):
        pp.runpp(each, numba=False)
    assert net.res_bus.vm_pu.tolist() == pytest.approx(with_kv.res_bus.vm_pu.tolist())
    assert net.res_line.loading_percent.tolist() == pytest.approx(with_kv.res_line.loading_percent.tolist())


def test_a_net_is_no_file(net):
    with pytest.raises(InputError, match="a pandapowerNet is not the name of a file"):
        read_net(net)


@pytest.mark.parametrize(("name", "buses"), [("ieee33", 33), ("case9", 9)])
def test_names(name, buses):
    assert len(read_net(name).bus) == buses


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("ieee3", None, "Did you mean ieee33"),
        ("create_empty_network", None, "no such file or network"),
        ("missing.json", None, "cannot be read"),
        ("net.p", "", "a pickle can run code"),
        ("net.raw", "", "kind of file is unknown"),
        ("net.json", '{"_module": "pandapower.aux', "cannot be read as a net"),
        ("net.json", "[1]", "holds no pandapower net"),
        ("net.json", '{"plan": {}}', "a saved plan"),
        ("net.xlsx", "text", "cannot be read as a net"),
        ("net.m", "x = 1;", "cannot be read as a net"),
        ("net.mat", "text", "cannot be read as a net"),
    ],
)
def test_what_is_no_net(tmp_path, monkeypatch, name, content, message):
    monkeypatch.chdir(tmp_path)
    if content is not None:
        Path(name).write_text(content)
    with pytest.raises(InputError, match=message):
        read_net(name)


@pytest.mark.parametrize("place", ["net", "cell", "other file"])
def test_json_cannot_import_modules_or_read_other_files(tmp_path, net, planted, place):
    document = json.loads(pp.to_json(net))
    controllers = document["_object"]["controller"]
    if place == "net":
        document["_object"]["extra"] = FOREIGN
    elif place == "cell":
        rows = json.loads(controllers["_object"])
        rows["data"][0][0] = FOREIGN
        controllers["_object"] = json.dumps(rows)
    else:
        (tmp_path / "other.json").write_text(controllers["_object"])
        controllers["_object"] = str(tmp_path / "other.json")
    (tmp_path / "net.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match="which is not loaded"):
        read_net(tmp_path / "net.json")


def test_a_workbook_cannot_import_modules(tmp_path, net, planted):
    pp.to_excel(net, str(tmp_path / "net.xlsx"))
    book = openpyxl.load_workbook(tmp_path / "net.xlsx")
    book["controller"]["B2"] = json.dumps(FOREIGN)
    book.save(tmp_path / "net.xlsx")
    with pytest.raises(InputError, match="'Thing' from the module 'planted_module'"):
        read_net(tmp_path / "net.xlsx")
