"""Each kind of element, against OpenDSS's solution of the script that it was read from."""

import numpy as np
import pandapower as pp
import pytest
from helpers.dss_circuits import BASES, SOURCE, TWO_FEEDERS, largest_difference, solved, written

from pp_blackstart import InputError, read_net, run_blackstart

ACROSS = """\
New Load.ab bus1=low.1.2 phases=1 conn=delta kv=4.16 kw=500 kvar=200
New Load.bc bus1=low.2.3 phases=1 conn=delta kv=4.16 kw=200 kvar=50
"""
TO_EARTH = "New Load.a bus1=low.1 phases=1 kv=2.4 kw=400 kvar=100\n" + ACROSS


def three_phase(connections, loads, buses="fork low", kvs="12.47 4.16", more=""):
    unit = f"New Transformer.T buses=[{buses}] conns=[{connections}] kvs=[{kvs}] kvas=[2000 2000] xhl=6 %loadloss=1"
    return f"{unit} {more}\n{loads}"


def single_phase(*ends, kvs):
    unit = "New Transformer.T{} phases=1 buses=[{}] kvs=[{}] kvas=[1000 1000] xhl=4\n"
    return "".join(unit.format(number, own, kvs) for number, own in enumerate(ends))


CIRCUITS = {
    "star-star": three_phase("wye wye", TO_EARTH, more="taps=[1 1.04] %imag=1 %noloadloss=0.3"),
    "delta-star": three_phase("delta wye", TO_EARTH),
    "delta-star, leading": three_phase("delta wye", TO_EARTH, more="leadlag=lead"),
    "low side first": three_phase("wye delta", TO_EARTH, "low fork", "4.16 12.47"),
    "star-delta": three_phase("wye delta", ACROSS),
    "delta-delta": three_phase("delta delta", ACROSS),
    "unearthed star-delta": three_phase("wye delta", ACROSS, "fork.1.2.3.4 low"),
    "earthed by a reactor": three_phase("delta wye", TO_EARTH, "fork low.1.2.3.4")
    + "New Reactor.N phases=1 bus1=low.4 bus2=low.0 r=0.2 x=0.3\n",
    "earthed by rneut": three_phase("delta wye", TO_EARTH, "fork low.1.2.3.4", more="wdg=2 rneut=0.4"),
    "open star-open delta": single_phase("fork.1 low.1.2", "fork.2 low.2.3", kvs="7.2 4.16") + ACROSS,
    "bank with a floating star": single_phase(
        "fork.1.4 low.1.2", "fork.2.4 low.2.3", "fork.3.4 low.3.1", kvs="7.2 4.16"
    )
    + ACROSS,
    "two in parallel": three_phase("delta wye", TO_EARTH) + "New Transformer.U like=T buses=[fork low] xhl=8\n",
    "three windings": "New Transformer.T windings=3 buses=[fork low third] conns=[wye wye delta] kvs=[12.47 4.16 0.48] "
    "kvas=[2000 2000 500] xhl=6 xht=9 xlt=4 %rs=[0.4 0.5 0.9]\n"
    "New Load.t bus1=third conn=delta kv=0.48 kw=200 kvar=50\n" + TO_EARTH,
    "four-wire delta": "New Transformer.A phases=1 windings=3 buses=[fork.1 low.1.0 low.0.2] kvs=[7.2 .12 .12] "
    "kvas=[50 50 50] xhl=2 xht=2 xlt=1.4\nNew Transformer.B phases=1 buses=[fork.3 low.3.1] kvs=[7.2 .24] "
    "kvas=[25 25]\n"
    "New Load.m bus1=low conn=delta kv=.24 kw=20 kvar=8\nNew Load.l bus1=low.1 phases=1 kv=.12 kw=5 kvar=1\n",
    "regulators": single_phase(*(f"fork.{n} reg.{n}" for n in "123"), kvs="7.2 7.2")
    + "".join(f"New RegControl.R{n} transformer=T{n} winding=2 vreg={122 + 2 * n} ptratio=60\n" for n in range(3))
    + "New Load.r bus1=reg kv=12.47 kw=900 kvar=300\n",
    "load models": "".join(
        f"New Load.m{n} bus1=fork.{n % 3 + 1} phases=1 kv={kv} kw=400 kvar=150 model={n} zipv=[.2 .3 .5 .5 .1 .4 0]\n"
        for n, kv in enumerate((7.9, 7.5, 7.2, 7.4, 6.6, 7.2, 7.2, 7.9), start=1)
    )
    + "Set LoadMult=0.8\n",
    "transposed, two phases": "New Line.X bus1=fork.1.2.3 bus2=far.2.3.1 linecode=pole length=1 units=km\n"
    "New Line.Y bus1=far.3.1 bus2=end.3.1 phases=2 r1=.4 x1=.5 r0=.9 x0=1.4 length=2 units=km\n"
    "New Load.e bus1=end.3 phases=1 kv=7.2 kw=500 kvar=100\n",
    "with its neutral": "New WireData.w gmr=0.0244 diam=0.721 rac=0.306 runits=mi radunits=in gmrunits=ft\n"
    "New LineGeometry.g nconds=4 nphases=3 reduce=no\n"
    + "".join(
        f"~ cond={n + 1} wire=w x={x} h={h} units=ft\n"
        for n, (x, h) in enumerate(((-4, 28), (-1, 28), (3, 28), (0, 24)))
    )
    + "New Line.X bus1=fork.1.2.3.0 bus2=far.1.2.3.0 geometry=g length=1 units=mi\n"
    "New Load.e bus1=far.1 phases=1 kv=7.2 kw=700 kvar=100\n",
    "in series": "New Reactor.X bus1=fork bus2=mid r=0.1 x=2\nNew Capacitor.C bus1=mid bus2=far cuf=3000\n"
    "New Load.e bus1=far.1 phases=1 kv=7.2 kw=700 kvar=300\n",
    "capacitors": "New Capacitor.D bus1=fork conn=delta kv=12.47 kvar=600\n"
    "New Capacitor.A bus1=fork.1 phases=1 kv=7.2 kvar=[100 200] numsteps=2 states=[1 0]\n"
    "New Capacitor.Off bus1=fork kv=12.47 kvar=900 states=[0]\nNew Reactor.L bus1=fork kv=12.47 kvar=200\n"
    "New Load.e bus1=fork kv=12.47 kw=700 kvar=300\n",
    "generation": "New Generator.G bus1=fork.2 phases=1 kv=7.2 kw=300 kvar=80\n"
    "New PVSystem.P bus1=fork.1.3 phases=1 conn=delta kv=12.47 kva=250 pmpp=200 irradiance=0.7\n"
    "New Storage.S bus1=fork kv=12.47 kwrated=200 kwhrated=800 %stored=50 state=charging\n"
    "New Load.e bus1=fork kv=12.47 kw=700 kvar=300\n",
    "no stray reactors": "New Transformer.T phases=3 buses=[fork low] conns=[delta delta] kvs=[12.47 4.16] "
    "kvas=[5000 5000] xhl=6 ppm=0\nNew Line.X bus1=low bus2=far linecode=pole length=0.3 units=km\n"
    "New Load.e bus1=far.1.2 phases=1 conn=delta kv=4.16 kw=300 kvar=100\n",
    "a weak source": "Edit Vsource.Source MVAsc3=60 MVAsc1=40\n"
    "New Load.e bus1=fork.1 phases=1 kv=7.2 kw=500 kvar=200\n",
    "a loop": "New Line.Back bus1=head bus2=fork linecode=pole length=3 units=km\n"
    "New Load.e bus1=fork.1 phases=1 kv=7.2 kw=900 kvar=200\n",
    "an open pole": "New Line.X bus1=fork bus2=far linecode=pole length=1 units=km\nOpen Line.X 1 3\n"
    "New Load.e bus1=far.1 phases=1 kv=7.2 kw=300 kvar=100\nNew Load.dead bus1=far.3 phases=1 kv=7.2 kw=50\n",
    "reactances as an array": three_phase("delta wye", TO_EARTH, more="xscarray=[2.5]"),
    "three reactances as an array": "New Transformer.T windings=3 buses=[fork low third] kvs=[12.47 4.16 0.48] "
    "kvas=[2000 2000 500] xscarray=[3 9 7]\nNew Load.t bus1=third kv=0.48 kw=200 kvar=150\n" + TO_EARTH,
    "made for 50 Hz": three_phase("delta wye", TO_EARTH, more="basefreq=50 %imag=2"),
    "earthed twice": three_phase("delta wye", TO_EARTH, "fork low.1.2.3.4", more="wdg=2 rneut=0.4")
    + "New Reactor.N phases=1 bus1=low.4 bus2=low.0 r=0.2 x=0.3\n",
    "an open pole of a star": three_phase("wye wye", "New Load.y bus1=low kv=4.16 kw=600\n")
    + "Open Transformer.T 1 3\n",
    "an open pole behind a delta": three_phase("delta wye", "New Load.y bus1=low kv=4.16 kw=600\n")
    + "Open Transformer.T 2 2\n",
    "regulators rated between the phases": single_phase(*(f"fork.{n} reg.{n}" for n in "123"), kvs="12.47 12.47")
    + "New Load.r bus1=reg kv=12.47 kw=900 kvar=300\n",
    "beyond their voltage band": "".join(
        f"New Load.m{n}_{at} bus1=fork.{n % 3 + 1} phases=1 kv={kv} kw=300 pf=0.9 model={n} cvrwatts=0.7 cvrvars=3.5\n"
        for n in (3, 4, 5)
        for at, kv in enumerate((8.3, 7.3, 6.6))
    ),
    "an exponent between 1 and 2": "New Load.c bus1=fork kv=12.9 kw=2000 kvar=900 model=4 cvrwatts=1.2 cvrvars=1.5\n",
    "shares that are no whole": "New Load.z bus1=fork kv=13 kw=900 kvar=400 model=8 zipv=[.3 .3 .6 .9 -.4 .3 0]\n",
    "loads as admittances": "New Load.e bus1=fork kv=12.6 kw=2000 kvar=900\nSet LoadModel=Admittance\n",
    "growth": "New GrowthShape.G npts=2 year=[1 3] mult=[1.1 1.2]\nNew Load.g bus1=fork kv=12.47 kw=400 growth=G\n"
    "New Load.f bus1=fork.1.2 phases=1 conn=delta kv=12.47 kw=300 status=fixed\n"
    "New Load.q bus1=fork conn=delta kv=12.47 kw=300 kvar=200 model=6\nSet %growth=4 Year=5 LoadMult=0.9\n",
    "phases left out": "New Line.X phases=1 bus1=fork.2 bus2=pole.2 linecode=spur length=2 units=km\n"
    "New Line.Y bus1=pole.2 bus2=barn.2 r1=1 x1=2 r0=3 x0=5 c1=0 c0=0\nNew Load.b bus1=barn.2 kv=12.47 kw=450\n"
    "New Capacitor.C bus1=barn.2 kv=12.47 kvar=150\n",
    "an open delta of loads": "New Load.v bus1=fork.1.2.3 phases=2 conn=delta kv=12.47 kw=900 kvar=300\n",
    "a star of two capacitors": "New Capacitor.S bus1=fork.1.2 bus2=fork.4.4 phases=2 kv=12.47 kvar=900\n"
    "New Load.e bus1=fork kv=12.47 kw=700 kvar=300\n",
    "a source for each phase": "Edit Vsource.Source phases=1 bus1=head.1 basekv=7.2 angle=30 z1=[.5 2] z0=[.5 2]\n"
    + "".join(
        f"New Vsource.V{n} phases=1 bus1=head.{n} basekv=7.2 pu=1.02 angle={150 - 120 * n} z1=[.5 2] z0=[.5 2]\n"
        for n in (2, 3)
    )
    + "New Load.e bus1=fork.1.2 phases=1 conn=delta kv=12.47 kw=300 kvar=100\n",
    "a source of the other sequence": "Edit Vsource.Source sequence=negative\n" + three_phase("delta wye", TO_EARTH),
    "a source that is earthed weakly": "Edit Vsource.Source z1=[0 0.001] z0=[1 6]\n"
    "New Load.e bus1=fork.1 phases=1 kv=7.2 kw=300 kvar=100\n",
    "a weak source that only takes power": "Edit Vsource.Source MVAsc3=60 MVAsc1=60\n"
    "New Generator.G bus1=fork.1 phases=1 kv=7.2 kw=500 kvar=200\nNew Load.e bus1=fork kv=12.47 kw=1\n",
    "names with spaces": 'New "Line.Mill Lane" bus1=fork bus2="old mill" linecode=pole length=1 units=km\n'
    'New "Load.Old Mill" bus1="old mill.1" phases=1 kv=7.2 kw=300\n',
}


@pytest.mark.parametrize("name", CIRCUITS)
def test_the_saved_state_is_that_of_opendss(name, tmp_path):
    path = written(tmp_path, SOURCE + CIRCUITS[name] + BASES)
    net = read_net(path)
    plan = run_blackstart(net, outage="local", unbalanced=True)

    assert plan.ac_feasible and plan.dark_loads.empty
    assert largest_difference(solved(path, "set tolerance=1e-7\nsolve"), net, plan) < 1e-4
    assert largest_difference(solved(path, plan.to_dss(1)), net, plan) < 2e-4
    if name not in ("four-wire delta", "open star-open delta"):  # whose voltages to earth are far from nominal
        assert largest_difference(solved(path), net, plan, tag="_linear") < 0.005
    pp.runpp(net, numba=False)
    assert abs(net.res_ext_grid.p_mw[0] / plan.tables["res_ext_grid_blackstart"].p_mw[0] - 1) < 0.05


@pytest.fixture(scope="module")
def feeders(tmp_path_factory):
    folder = tmp_path_factory.mktemp("feeders")
    (folder / "xy.csv").write_text("head, 0, 0\nFork, 10.5, -3\n")
    return read_net(written(folder, TWO_FEEDERS + "BusCoords xy.csv\n"))


def test_names_places_and_phases_are_kept(feeders):
    bus, line = feeders.bus.set_index("name"), feeders.line.set_index("name")
    assert feeders.f_hz == 60 and feeders.name == "trial"
    assert bus.geo["fork"] == '{"coordinates": [10.5, -3.0], "type": "Point"}'
    assert bus.loc[["n2", "n3", "house"], "phases"].tolist() == ["abc", "b", "ab"]
    assert bus.angles_degree["house"] == "0 180" and bus.vn_kv["house"] == 0.208
    assert line.r_matrix_ohm_per_km["trunk"] == "0.29 | 0.1 0.3 | 0.095 0.098 0.285" and line.length_km["trunk"] == 2
    assert feeders.load.set_index("name").loc["s4", ["phases", "type"]].tolist() == ["ca", "delta"]
    assert feeders.sgen[["name", "p_mw", "sn_mva"]].round(4).values.tolist() == [["roof", 0.04, 0.05]]


def test_switches_keep_their_states_and_a_disabled_tie_is_open(feeders):
    switches = feeders.switch.groupby("name")
    assert switches.closed.agg(list).to_dict() == {
        **{name: [True, True] for name in ("north_cb", "south_cb", "south_sw")},
        **{"tie3": [False, True], "tie1": [True, False]},
    }
    assert switches.type.first()[["north_cb", "south_sw"]].tolist() == ["CB", "LBS"]
    assert feeders.line.in_service.all()


def test_a_lateral_carries_its_true_current_in_the_balanced_view(feeders):
    net = pp.from_json_string(pp.to_json(feeders))
    net.sgen["in_service"] = False
    pp.runpp(net, numba=False)
    pu = net.res_bus.vm_pu[net.bus.name == "n3"].item()
    kva = abs(100 + 30j) * pu**2  # an impedance
    assert net.res_line.loading_percent[net.line.name == "nspur"].item() == pytest.approx(kva / (7.2 * pu), rel=0.01)


def test_a_bank_is_one_transformer_with_the_tap_of_each_phase(tmp_path):
    path = written(tmp_path, SOURCE + CIRCUITS["regulators"] + BASES)
    net, dss = read_net(path), solved(path)
    taps = [dss.Transformers.Tap() for _ in dss.Transformers]
    assert len(net.trafo) == 1 and len(set(taps)) == 3
    assert net.winding.query("side == 'lv'").tap.tolist() == pytest.approx(taps)
    assert net.trafo.vn_lv_kv[0] / net.trafo.vn_hv_kv[0] == pytest.approx(np.mean(taps))
    assert "Controls do not act in a plan (3 regulators)" in net.blackstart_notes[0]


def test_a_base_voltage_that_fits_no_winding_is_mended(tmp_path):
    net = read_net(written(tmp_path, TWO_FEEDERS.replace("0.208", "0.24")))
    assert net.bus.set_index("name").vn_kv[["house", "s5"]].tolist() == pytest.approx([0.12 * 3**0.5, 12.47])
    assert "The base voltage of house fits no winding" in net["blackstart_notes"][0]


def test_fifty_hertz_and_a_script_with_no_voltage_bases(tmp_path):
    script = "Set DefaultBaseFrequency=50\n" + SOURCE + CIRCUITS["delta-star"]
    net = read_net(written(tmp_path, script))
    assert net.f_hz == 50 and net.bus.vn_kv.tolist() == [12.47, 12.47, 4.16]
    assert net.line.c_matrix_nf_per_km[0] == "9.4 | -3 9.9 | -1.2 -1.9 8.9"
    assert "sets no voltage bases" in " ".join(net.blackstart_notes)


@pytest.mark.parametrize(
    ("lines", "note"),
    [
        ("New Isource.I bus1=fork amps=1", "isource.i is left out"),
        (
            "New Monitor.M element=Line.Trunk\nNew Loadshape.S npts=2 mult=[1 2]",
            "Not read: 1 load shape and 1 monitor.",
        ),
        (CIRCUITS["an open pole"], "load.dead is on a phase that is dead"),
        (CIRCUITS["capacitors"], "capacitor.off is switched off in the saved state"),
        (CIRCUITS["with its neutral"], "The neutral of line.x counts as earthed"),
    ],
)
def test_what_is_not_kept_is_named(lines, note, tmp_path):
    net = read_net(written(tmp_path, f"{SOURCE}{lines}\n{BASES}"))
    assert note in " ".join(run_blackstart(net, outage="local", ac="off").assumptions)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("New AutoTrans.A buses=[fork low] kvs=[12.47 4.16]", "autotrans.a is of a class"),
        (
            "New Transformer.T windings=4 buses=[fork a b c] kvs=[12.47 4.16 4.16 4.16]",
            "transformer.t has more windings",
        ),
    ],
)
def test_a_branch_that_cannot_be_kept_is_refused(line, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read_net(written(tmp_path, f"{SOURCE}{line}\n{BASES}"))
