"""Plans for OpenDSS feeders, each replayed on the original circuit."""

import numpy as np
import pandapower as pp
import pytest
from helpers.dss_circuits import (
    BASES,
    SOURCE,
    TWO_FEEDERS,
    largest_difference,
    loadings,
    node_voltages,
    served_kw,
    solved,
    written,
)
from typer.testing import CliRunner

from benchmarks.outside_data import opendss_master
from benchmarks.suites import with_units
from pp_blackstart import InputError, load_plan, networks, read_net, run_blackstart
from pp_blackstart.cli import app

LARGE = [pytest.param(name, marks=pytest.mark.campaign) for name in ("ckt5", "ieee8500", "ieee9500")]


def replayed(path, net, plan, period, may_stay_as_saved=False):
    """The kW that OpenDSS finds served, once it has found the plan's voltages and no limit broken."""
    dss, saved = solved(path, plan.to_dss(period)), solved(path)
    loading_before, voltage_before = (loadings(saved), node_voltages(saved)) if may_stay_as_saved else ({}, {})
    assert plan.ac_feasible and largest_difference(dss, net, plan, period) < 1e-3
    assert [
        name for name, percent in loadings(dss).items() if percent > max(100, loading_before.get(name, 0)) + 0.3
    ] == []
    for node, pu in node_voltages(dss).items():
        assert min(0.9, voltage_before.get(node, 1)) - 1e-3 < pu < max(1.1, voltage_before.get(node, 1)) + 1e-3, node
    assert served_kw(dss) == pytest.approx(1e3 * plan.periods.served_mw[period - 1], abs=0.1)
    return served_kw(dss)


def after_a_fault(net, *names, **options):
    damaged = {"line": net.line.index[net.line.name.isin(names)].tolist()}
    return run_blackstart(net, outage="local", damaged=damaged, **{"unbalanced": True, **options})


def closed_by(plan):
    return plan.actions.name[plan.actions.action == "close"].tolist()


@pytest.fixture(scope="module")
def feeders(tmp_path_factory):
    path = written(tmp_path_factory.mktemp("feeders"), TWO_FEEDERS)
    return path, read_net(path)


def test_a_fault_is_isolated_and_the_three_phase_tie_is_closed(feeders):
    path, net = feeders
    plan = after_a_fault(net, "s12")
    assert closed_by(plan) == ["tie3"] and plan.n_operations == 2
    assert replayed(path, net, plan, 1) == pytest.approx(600 + 100 + 240 + 8 + 12)


def test_the_tie_of_one_phase_is_no_way_round(feeders):
    path, net = feeders
    plan = after_a_fault(net, "s12", "tie3")
    assert closed_by(plan) == [] and replayed(path, net, plan, 1) == pytest.approx(700)
    assert "lacks a phase" in plan.dark_loads.set_index("name").detail["s4"]


def test_each_stage_of_a_black_start_is_replayed(feeders):
    path, _ = feeders
    net = read_net(path)
    limits = {"min_p_mw": 0, "max_p_mw": 0.9, "min_q_mvar": -0.6, "max_q_mvar": 0.6}
    pp.create_gen(net, net.bus.index[net.bus.name == "n2"][0], 0, black_start=True, **limits)
    plan = run_blackstart(net, unbalanced=True, use_der=True, lines_per_period=3, periods=3)
    served = [replayed(path, net, plan, period) for period in (1, 2, 3)]
    assert 600 < served[0] <= served[1] <= served[2] < 940


@pytest.mark.parametrize(
    "lines",
    [
        "New EnergyMeter.M element=Transformer.Sub\nNew Monitor.M element=Transformer.Sub\nSolve",
        "New Sensor.S element=Transformer.Sub kvbase=69\nNew Monitor.M element=Load.L mode=1",
        "Set Year=10 LoadMult=1.2 GenMult=0.5",
        "Set LoadModel=Admittance NeglectLoadY=yes",
        "Set Tolerance=0.5 MinIterations=1 Algorithm=Newton",
        "New Loadshape.S npts=2 interval=1 mult=[0.2 0.3]\nLoad.L.daily=S\nSolve mode=daily number=1",
        "Solve\nSolve mode=harmonics",
        "Solve\nSolve mode=faultstudy",
        "Solve\nSet mode=dynamics number=2\nSolve",
        "New Fault.F bus1=fork.1 r=20\nNew Isource.I bus1=fork amps=20\nNew Fuse.F Line.Trunk ratedcurrent=50\nSolve",
        "SetkVBase bus=fork kvll=4.16\nNew Line.Late bus1=fork bus2=late\nNew Load.Late bus1=late kv=12.47 kw=50",
        "Edit Load.L model=8 zipv=[0.5 1 -0.5 0.5 1 -0.5 0.99] vlowpu=0.9 kv=14",
    ],
)
def test_the_replay_has_the_plans_voltages_whatever_the_master_has(lines, tmp_path):
    substation = (
        "Edit Vsource.Source bus1=high basekv=69\n"
        "New Transformer.Sub buses=[high head] conns=[delta wye] kvs=[69 12.47] kvas=[5000 5000] xhl=7\n"
        "New Load.L bus1=fork kv=12.47 kw=2000 kvar=800\nSet VoltageBases=[69 12.47]\nCalcVoltageBases\n"
    )
    in_its_folder = f'Set DataPath="{tmp_path}"\n'  # some modes make OpenDSS write a file
    net = read_net(path := written(tmp_path, f"{SOURCE}{in_its_folder}{substation}{lines}\n"))
    pp.create_gen(net, net.bus.index[net.bus.name == "head"][0], 0, max_p_mw=5, black_start=True)
    plan = run_blackstart(net, unbalanced=True, lines_per_period=2, periods=1, damaged={"trafo": [0]})
    assert plan.periods.served_mw[0] >= 2 and largest_difference(solved(path, plan.to_dss(1)), net, plan) < 1e-5


def test_a_saved_plan_needs_no_other_file(tmp_path):
    path = written(tmp_path, TWO_FEEDERS)
    arguments = ["--outage", "local", "--unbalanced", "--damaged", "line:s12"]
    assert CliRunner().invoke(app, ["plan", str(path), *arguments, "--out", str(tmp_path / "out")]).exit_code == 0
    path.unlink()
    commands = load_plan(tmp_path / "out" / "plan.json").to_dss(1)
    assert served_kw(solved(written(tmp_path, TWO_FEEDERS, "Again.dss"), commands)) == pytest.approx(960)


def test_a_balanced_plan_of_a_feeder_can_be_replayed_too(feeders):
    path, net = feeders
    plan = after_a_fault(net, "s12", unbalanced=False)
    assert "checked as balanced" in str(plan) and served_kw(solved(path, plan.to_dss(1))) == pytest.approx(960)


def test_a_star_that_alone_earths_its_part_does_so_in_the_replay(tmp_path):
    behind_a_delta = (
        "New Transformer.T phases=3 buses=[fork low] conns=[delta delta] kvs=[12.47 0.48] kvas=[500 500] xhl=5\n"
        "New Line.Cable bus1=low bus2=far linecode=pole length=0.05 units=km\n"
        "New Storage.S bus1=low kv=0.48 kwrated=100 kwhrated=400 state=discharging\n"
        "New Load.L bus1=far.1.2 phases=1 conn=delta kv=0.48 kw=30 kvar=5\n"
    )
    path = written(tmp_path, SOURCE + behind_a_delta + BASES)
    net = read_net(path)
    assert replayed(path, net, run_blackstart(net, unbalanced=True, lines_per_period=3), 1) == pytest.approx(30)


def test_a_unit_that_no_switch_parts_from_a_regulator_says_so(tmp_path):
    regulator = "".join(
        f"New Transformer.R{phase} phases=1 bank=R buses=[fork.{phase} up.{phase}] kvs=[7.2 7.2] kvas=[2000 2000] "
        f"xhl=0.01 taps=[1 {tap}]\n"
        for phase, tap in ((1, 1.09), (2, 1.0), (3, 1.0))
    )
    net = read_net(written(tmp_path, f"{SOURCE}{regulator}New Load.L bus1=up kv=12.47 kw=100\n{BASES}"))
    limits = {"min_p_mw": 0, "max_p_mw": 1, "min_q_mvar": -1, "max_q_mvar": 1}
    pp.create_gen(net, net.load.bus[0], 0, black_start=True, **limits)
    plan = run_blackstart(net, unbalanced=True, operations_per_period=2)
    assert plan.objective == 0 and "the taps as saved, the voltage unbalance at" in plan.dark_loads.detail[0]
    net.winding["tap"] = 1.0
    assert run_blackstart(net, unbalanced=True, operations_per_period=2).periods.served_mw.iloc[-1] == pytest.approx(
        0.1
    )


@pytest.mark.parametrize("options", [{}, {"method": "paper"}])
def test_with_three_wires_the_limits_hold_between_the_phases(options, tmp_path):
    """An open delta lifts the voltages between the phases by 6 %, and moves the star point."""
    script = (
        "New Transformer.T phases=3 buses=[fork low] conns=[delta delta] kvs=[12.47 4.16] kvas=[2000 2000] xhl=5\n"
        "New Transformer.AB phases=1 bank=R buses=[low.1.2 up.1.2] kvs=[4.16 4.16] kvas=[900 900] xhl=1 taps=[1 1.06]\n"
        "New Transformer.CB phases=1 bank=R buses=[low.3.2 up.3.2] kvs=[4.16 4.16] kvas=[900 900] xhl=1 taps=[1 1.06]\n"
        "New Line.Jumper phases=1 bus1=low.2 bus2=up.2 r1=1e-3 r0=1e-3 x1=0 x0=0 c1=0 c0=0\n"
        "New Line.Cable bus1=low bus2=far linecode=pole length=2 units=km\n"
        "New Load.L bus1=up conn=delta kv=4.16 kw=100 kvar=30\n"
    )
    bases = "".join(f"SetkVBase bus={bus} kvll=4.16\n" for bus in ("low", "up", "far"))
    net = read_net(path := written(tmp_path, SOURCE + script + BASES + bases))
    (dss := solved(path)).Circuit.SetActiveBus("up")
    to_earth = np.array(dss.Bus.PuVoltage()).view(complex)
    between = np.abs(to_earth - np.roll(to_earth, 1)) / 3**0.5
    assert between.max() < 1.09 and np.abs(to_earth).max() > 1.1
    plan = run_blackstart(net, unbalanced=True, lines_per_period=9, periods=1, **options)
    assert plan.ac_feasible and plan.periods.served_mw.tolist() == pytest.approx([0.1])
    net.bus["max_vm_pu"] = 1.07
    assert run_blackstart(net, unbalanced=True, lines_per_period=9, periods=1, **options).objective == 0


def test_what_opendss_cannot_be_told_is_refused(feeders):
    with pytest.raises(InputError, match="not read from OpenDSS"):
        run_blackstart(networks.ieee33(), ac="off").to_dss(1)
    net = read_net(feeders[0])
    pp.create_shunt(net, 1, -0.1)
    with pytest.raises(InputError, match=r"shunt.*no such element"):
        after_a_fault(net).to_dss(1)


@pytest.mark.parametrize("name", ["ieee13", "ieee34", "ieee37", "ieee123", *LARGE])
def test_the_saved_state_of_a_test_feeder(name):
    net = read_net(path := opendss_master(name))
    assert largest_difference(solved(path), net, after_a_fault(net)) < 1e-3
    pp.runpp(net)
    assert np.isfinite(net.res_bus.vm_pu[net.load.bus]).all()


@pytest.mark.parametrize(
    "name", ["ieee13", *(pytest.param(x, marks=pytest.mark.campaign) for x in ("ieee34", "ieee37", "ieee123")), *LARGE]
)
def test_a_black_start_of_a_test_feeder(name):
    net = with_units(read_net(path := opendss_master(name)))
    plan = run_blackstart(net, unbalanced=True)
    assert replayed(path, net, plan, plan.n_periods) > 0.3 * 1e3 * net.load.p_mw.sum()


@pytest.mark.parametrize(
    ("name", "line", "kw"),
    [
        ("ieee13", "692675", 3466 - 170 - 843),
        ("ieee37", "l4", None),
        ("ieee123", "l35", 2735),
        pytest.param("ieee8500", "ln6320331-1", None, marks=pytest.mark.campaign),
        pytest.param("ieee9500", "ln05534967_sw", 12237, marks=pytest.mark.campaign),
    ],
)
def test_a_fault_on_a_test_feeder(name, line, kw):
    net = read_net(path := opendss_master(name))
    served = replayed(path, net, after_a_fault(net, line), 1, may_stay_as_saved=True)
    assert kw is None or served == pytest.approx(kw, abs=0.5)
