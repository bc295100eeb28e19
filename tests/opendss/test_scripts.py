"""A script is read and not obeyed: it reaches nothing but its circuit."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from helpers.dss_circuits import BASES, SOURCE, opendss, solved, written

from pp_blackstart import InputError, SolverError, read_net, run_blackstart

LOAD = "New Load.L bus1=fork kv=12.47 kw=500 kvar=100\n"


def files_in(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_it_runs_nothing_writes_nothing_and_stays_where_it_is(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    written(tmp_path, "1\n2\n", "feeder/shape.csv")
    written(tmp_path, SOURCE + LOAD + BASES, "feeder/inner/Circuit.dss")
    path = written(
        tmp_path,
        f"""Compile inner/Circuit.dss
        New Loadshape.S npts=2 mult=(file=../shape.csv) action=dblsave
        New Generator.G bus1=fork kv=12.47 kw=10 debugtrace=yes
        New EnergyMeter.M element=Line.Trunk
        Set DemandInterval=yes TraceControl=yes Recorder=yes Log=yes Editor=touch DataPath={tmp_path}
        Solve mode=daily number=24
        DOScmd touch {tmp_path}/ran
        dos touch {tmp_path}/ran
        var @do=Export
        @do Voltages {tmp_path}/voltages.csv
        Save circuit dir={tmp_path}/saved
        Show Voltages
        Dump
        Plot circuit
        FileEdit Master.dss
        CD {tmp_path}/feeder
        """,
        "feeder/Master.dss",
    )
    before, allowed = files_in(tmp_path), opendss.Basic.AllowChangeDir()
    net = read_net(path)

    assert files_in(tmp_path) == before and os.getcwd() == str(tmp_path)
    assert opendss.Basic.AllowChangeDir() == allowed
    assert net.load.p_mw.tolist() == [0.5]
    assert (
        "were not run: demandinterval, tracecontrol, recorder, log, editor, mode, number, doscmd"
        in net.blackstart_notes[0]
    )


def test_the_users_own_opendss_keeps_its_circuit(tmp_path):
    opendss.Text.Commands(["clear", "new circuit.mine"])
    run_blackstart(read_net(written(tmp_path, SOURCE + LOAD + BASES)), outage="local", unbalanced=True)
    assert opendss.Circuit.Name() == "mine"


@pytest.mark.parametrize(
    "lines",
    [
        "New Generator.G bus1=fork UserModel=model.dll",
        "New Generator.G bus1=fork\n~ user=model.dll",
        "New Generator.G bus1=fork D=1 model.dll",
        "New Storage.S bus1=fork\nStorage.S.DynaDLL=model.dll",
        'New object="PVSystem.P" bus1=fork\nBatchEdit PVSystem..* usermodel=model.dll',
        'New Generator.G bus1=fork\n"Generator.G.UserModel"=model.dll',
        "New Generator.G bus1=fork\n[g.shaftm] = model.dll",
        "New Generator.G bus1=fork\n(user)=model.dll",
        "New Generator.G bus1=fork\nGenerator.G.D=1 model.dll",
        "New Generator.G bus1=fork\nNew Generator.G user=model.dll",
        'New Generator.G bus1=fork\n"Ed" {Generator.G} \'UserModel\'="model.dll"',
        "New Generator.G bus1=fork\nSelect Line.Trunk\nSet object=Generator.G\nM us=model.dll",
        "var @class=Generator @do=New\n@do @class.G bus1=fork us=model.dll",
        "var @model=model.dll\nNew Generator.G bus1=fork usermodel=@model",
        'New Generator.G bus1=fork userdata="a ! b" usermodel=model.dll',
        "New Capacitor.C bus1=fork\nNew CapControl.C element=Line.Trunk capacitor=C userm=model.dll",
    ],
)
def test_a_library_is_not_loaded(lines, tmp_path):
    with pytest.raises(InputError, match=rf"Master.dss: line {7 + len(lines.splitlines())}: \w+ would load a program"):
        read_net(written(tmp_path, SOURCE + lines))


def test_a_value_cannot_close_its_quotes_and_name_a_library(tmp_path):
    """OpenDSS itself puts the value of such a line between double quotes, and reads the line again."""
    lines = 'New Generator.G bus1=fork kw=10\nGenerator.G.userdata=[a" usermodel="model.dll]\n'
    assert read_net(written(tmp_path, SOURCE + lines + BASES)).sgen.p_mw[0] == pytest.approx(0.01, rel=1e-3)


@pytest.mark.parametrize(
    "lines",
    [
        "New Load.L bus1=fork kw=10\nNew Load.L kw=500",
        "var @kw=(250 2 *) @name=Load.L\nNew @name bus1=fork kw=@kw",
        "var @one=1\nvar @kw=[@one 500 *]\nvar @one=7\nNew Load.L bus1=fork kw=500 kvar=@one",
        "New Load.L 3 fork 12.47 500",
        "New Load.L bus1=fork kv = 12.47, 500 // kw=3",
        "New Load.L bus1=fork kw=500,,kw=3",
        "New Load.L bus1=fork kw=1\nNew Line.X bus1=fork bus2=far\nLoad.L.kv=12.47 500",
        "New Load.L bus1=fork xfkva=1000 allocationfactor=0.1 pf=1\nSet AllocationFactors=0.5",
        "New Loadshape.S npts=2 interval=1 csv=shape.csv\nNew Load.L bus1=fork kw=500",
        "New Loadshape.S npts=2 interval=1 stddev=1 Shape.csv\nNew Load.L bus1=fork kw=500",
        "var @file=shape.csv\nNew Loadshape.S npts=2 mult=(File = @file, col=1)\nNew Load.L bus1=fork kw=500",
        "New Loadshape.S npts=1 mult=[sng='shape.csv']\nNew Load.L bus1=fork kw=500",
    ],
)
def test_words_mean_what_they_do_to_opendss(lines, tmp_path):
    written(tmp_path, "1\n0.5\n", "shape.csv")
    assert read_net(written(tmp_path, f"{SOURCE}{lines}\n{BASES}")).load.p_mw.tolist() == pytest.approx([0.5])


def test_variables_can_hold_a_list_or_stand_in_one(tmp_path):
    lines = "var @kvs=[12.47,4.16] @kva=500\nNew Transformer.T buses=[fork low] kvas=[@kva @kva] kvs=@kvs\n"
    trafo = read_net(written(tmp_path, SOURCE + lines + BASES)).trafo
    assert trafo.loc[0, ["vn_lv_kv", "sn_mva"]].tolist() == pytest.approx([4.16, 0.5])


@pytest.mark.parametrize("setting", ["BaseFrequency", "DefaultBaseFrequency", "Frequency"])
def test_the_frequency_may_be_set_again_after_the_circuit(setting, tmp_path):
    script = f"Set DefaultBaseFrequency=50\n{SOURCE}Set {setting}=50\n{LOAD}{BASES}"
    assert read_net(written(tmp_path, script)).f_hz == 50


def test_a_slow_control_gets_the_iterations_that_the_script_allows(tmp_path):
    lines = (
        "New XYCurve.VV npts=4 xarray=[0.5 0.98 1.02 1.5] yarray=[1 1 -1 -1]\n"
        "New PVSystem.P bus1=fork kv=12.47 kva=5000 pmpp=4000\n"
        "New InvControl.I mode=voltvar vvc_curve1=VV deltaQ_factor=0.005 varchangetolerance=0.001\n"
        f"Set maxcontroliter=2000\n{BASES}Solve\n"
    )
    path = written(tmp_path, SOURCE + lines)
    net, dss = read_net(path), solved(path)
    assert "do not settle" not in " ".join(net.blackstart_notes)
    assert dss.PVsystems.First() and net.sgen.q_mvar[0] == pytest.approx(dss.PVsystems.kvar() / 1000, rel=0.02)


@pytest.mark.parametrize(
    "name",
    [r"PARTS\loads.dss", r'".\Parts\..\parts\Loads.DSS"', r"C:\Users\planner\feeder\Parts\Loads.dss", "[parts/loads]"],
)
def test_windows_paths_and_letter_case(name, tmp_path):
    written(tmp_path, LOAD, "Parts/Loads.dss")
    assert len(read_net(written(tmp_path, f"{SOURCE}Redirect {name}\n{BASES}")).load) == 1


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_as_editors_on_windows_save_it(encoding, tmp_path):
    script = f"{SOURCE}/* Trafostation\nNew nonsense */\n{LOAD.replace('.L', '.Mühle')} ! 30° \n{BASES}\x1a"
    path = tmp_path / "a feeder (copy).DSS"
    path.write_bytes(script.replace("\n", "\r\n").encode(encoding))
    assert read_net(path).load.name.tolist() == ["mühle"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("New Load.L bus1=fork kww=5", "OpenDSS says: .*kww"),
        ("New Line.L bus1=fork bus2=far linecode=unknown", "OpenDSS says: .*unknown"),
        ("New Load.L bus1=fork kw=@unknown", "OpenDSS says: .*@unknown"),
        ("Load.Gone.kw=5", "there is no element load.gone"),
        ("Set CktModel=Positive", "a positive-sequence model has no phases"),
        ("Set Nonsense=1", "it sets Nonsense to '1'"),
        ("Nwe Load.L", "'Nwe' is no OpenDSS command"),
        ("Redirect gone.dss", "the file 'gone.dss' is not there"),
        ("New Loadshape.S npts=1 csvfile=gone.csv", "the file 'gone.csv' is not there"),
        ("Redirect Master.dss", "it leads back to Master.dss"),
        ("New Monitor.../../trace element=Line.Trunk", "the name .* is a path"),
    ],
)
def test_a_broken_file_gets_its_name_and_line(line, message, tmp_path):
    written(tmp_path, f"! loads\n\n{line}\n", "Loads.dss")
    with pytest.raises(InputError, match=f"Loads.dss: line 3: {message}"):
        read_net(written(tmp_path, f"{SOURCE}Redirect Loads.dss\n"))


SPARE = "New Line.Spare bus1=fork bus2=far linecode=pole"
METER, SENSOR = "New EnergyMeter.M element=Line.Spare", "New Sensor.S"
WITH_NOTHING_TO_MEASURE = {
    f"{SPARE} enabled=no\n{METER}\n{BASES}Solve": "0.5 MW",
    f"{SPARE} enabled=no\n{METER}": "0.5 MW",
    f"{SPARE} enabled=no\n{METER}\nReduce": "0.5 MW",
    f"{SPARE}\n{METER}\n{BASES}Disable Line.Spare\nMakeBusList": "0.5 MW",
    f"{SPARE} enabled=no\nNew Monitor.M element=Line.Spare\n{SENSOR} element=Line.Spare\n{BASES}": "0.5 MW",
    f"New Fault.F bus1=fork\nNew EnergyMeter.M element=Fault.F\n{BASES}": "0.5 MW",
    f"New EnergyMeter.M\nNew Monitor.M\n{SENSOR}\n{BASES}": "0.5 MW",
    f"{SENSOR}\n~ element=Line.Trunk kws=[1 1 1]\n{BASES}": "0.5 MW",
    f"{METER}\n{BASES}": 'EnergyMeter: "m" Error Description: Circuit Element not set',
    f"{SPARE} enabled=no\n{METER}\n{BASES}AllocateLoads": "AllocateLoads needs energymeter.m, which is disabled",
    f"{SPARE}\n{METER}\n{SENSOR}\n{BASES}AllocateLoads": "AllocateLoads needs sensor.s, which has no element",
    f"{SENSOR} kws=[1 1 1]": "sensor.s is given readings, but has no element",
}
READ_EACH = """
import sys
from pp_blackstart import InputError, read_net
for path in sys.argv[1:]:
    try:
        print(read_net(path).load.p_mw.sum(), "MW", flush=True)
    except InputError as error:
        print(error, flush=True)
"""


def test_a_meter_with_nothing_to_measure_does_not_crash_the_process(tmp_path):
    paths = [written(tmp_path, SOURCE + LOAD + lines, f"{at}.dss") for at, lines in enumerate(WITH_NOTHING_TO_MEASURE)]
    command = [sys.executable, "-c", READ_EACH, *paths]
    result = subprocess.run(command, capture_output=True, text=True, check=False, cwd=Path(__file__).parents[2])
    assert result.returncode == 0, result.stdout + result.stderr
    for expected, answer in zip(WITH_NOTHING_TO_MEASURE.values(), result.stdout.splitlines(), strict=True):
        assert expected in answer


def test_a_meter_on_an_enabled_line_still_allocates_the_loads(tmp_path):
    # 20 A in each phase at 1.02 times 12.47 kV are 0.44 MW.
    lines = "New Load.L bus1=fork xfkva=1000 pf=1\nNew EnergyMeter.M element=Line.Trunk peakcurrent=[20 20 20]\n"
    net = read_net(written(tmp_path, f"{SOURCE}{lines}{BASES}AllocateLoads"))
    assert net.load.p_mw[0] == pytest.approx(0.44, rel=0.01)


@pytest.mark.parametrize(("script", "message"), [("! nothing\n", "defines no circuit"), (LOAD, "line 1: OpenDSS says")])
def test_a_file_that_is_no_master(script, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read_net(written(tmp_path, script))


def test_without_the_extra_it_says_how_to_install_it(tmp_path, monkeypatch):
    path = written(tmp_path, SOURCE + LOAD + BASES)
    net = read_net(path)
    monkeypatch.setitem(sys.modules, "opendssdirect", None)
    for call in (lambda: read_net(path), lambda: run_blackstart(net, unbalanced=True)):
        with pytest.raises(SolverError, match=r"pp-blackstart\[opendss\]"):
            call()
    assert run_blackstart(net, unbalanced=True, ac="off").periods.served_percent.iloc[-1] == 100
