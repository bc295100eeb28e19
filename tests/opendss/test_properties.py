"""Each property that changes the physics, or what may operate, is either kept in the net or named in its notes."""

import re

import pandapower as pp
import pytest
from helpers.dss_circuits import BASES, SOURCE, largest_difference, solved, written
from pandapower.shortcircuit import calc_sc

from pp_blackstart import InputError, read_net, run_blackstart

LOAD = "New Load.L bus1=fork kv=12.47 kw=800 pf=1\n"
TWO_WAYS = """\
New Line.Breaker bus1=fork bus2=yard switch=yes
New Line.North bus1=yard bus2=bridge linecode=pole length=1
New Line.Pole bus1=bridge bus2=dairy switch=yes
New Line.Tie bus1=fork bus2=dairy linecode=pole length=1
New Load.Dairy bus1=dairy kv=12.47 kw=800 pf=1
"""


@pytest.fixture
def read(tmp_path):
    return lambda lines: read_net(written(tmp_path, f"{SOURCE}{lines}\n{BASES}"))


def north_fails(net):
    return run_blackstart(net, outage="local", damaged={"line": net.line.index[net.line.name == "north"].tolist()})


@pytest.mark.parametrize(
    ("lines", "km"),
    [
        ("New Linecode.K r1=0.05 x1=0.1 units=kft\nNew Line.X bus1=fork bus2=far linecode=K length=2", 0.6096),
        ("New Line.X bus1=fork bus2=far linecode=pole length=2 units=mi", 3.218688),
        ("New Line.X bus1=fork bus2=far length=500 units=ft r1=1e-4 x1=1e-4", 0.1524),
        ("New Line.X bus1=fork bus2=far length=500 u=meter\n~ r1=1e-4 x1=1e-4", 0.5),
        (
            "New WireData.W gmr=0.0244 diam=0.721 rac=0.306 runits=mi radunits=in gmrunits=ft\n"
            "New LineGeometry.G nconds=1 nphases=1 cond=1 wire=W x=0 h=28 units=ft\n"
            "New Line.X bus1=fork.1 bus2=far.1 geometry=G length=300",
            0.3,
        ),
    ],
)
def test_a_length_has_its_unit(lines, km, read):
    assert read(lines).line.length_km[1] == pytest.approx(km)


@pytest.mark.parametrize(("lock", "mw"), [("no", 0.8), ("yes", 0.0)])
def test_a_locked_switch_is_not_operated(lock, mw, read):
    net = read(f"{TWO_WAYS}New SwtControl.S switchedobj=Line.Tie state=open lock={lock}")
    assert net.switch.closed[net.switch.name == "tie"].tolist() == [False, True]
    assert north_fails(pp.from_json_string(pp.to_json(net))).periods.served_mw.iloc[-1] == pytest.approx(mw)


def test_devices_give_the_type_and_the_normal_state_of_a_switch(read):
    bank = "New Transformer.T{0} phases=1 bank=T buses=[fork.{0} low.{0}] kvs=[7.2 2.4]\n"
    devices = "New Fuse.F Transformer.T2\nNew Recloser.R Line.North enabled=no\nNew Relay.R Line.Tie 2 normal=open"
    switch = read(TWO_WAYS + "".join(map(bank.format, "123")) + devices + " state=closed").switch.set_index("name")
    assert switch.type[["t1", "north", "tie"]].tolist() == ["CB", "LBS", "CB"]
    assert switch.closed["tie"] and switch.normally_closed.dropna().to_dict() == {"tie": False}


@pytest.mark.parametrize(
    ("lines", "mw"),
    [
        ("New PVSystem.P bus1=fork kv=12.47 pmpp=500 kva=600 irradiance=0.3", 0.15),
        ("New PVSystem.P bus1=fork kv=12.47 pmpp=500 kva=600 %pmpp=40", 0.2),
        ("New PVSystem.P bus1=fork kv=12.47 pmpp=900 kva=900 kvarmax=100\nLoad.L.kvar=400", 0.2),
        ("New Generator.G bus1=fork kv=12.47 kw=900 kva=1200 maxkvar=100\nLoad.L.kvar=400", 0.2),
        ("New Generator.G bus1=fork kv=12.47 kw=500", 0.5),
        ("New Storage.S bus1=fork kv=12.47 kwrated=600 kwhrated=9000 %kwrated=50", 0.3),
        ("New Storage.S bus1=fork kv=12.47 kwrated=900 kwhrated=9000 kvarmax=100\nLoad.L.kvar=400", 0.2),
    ],
)
def test_a_unit_keeps_the_limits_of_its_script(lines, mw, read):
    net = read(LOAD + lines)
    (net.sgen if len(net.sgen) else net.storage)["black_start"] = True
    assert run_blackstart(net, periods=1).periods.served_mw[0] == pytest.approx(mw, abs=0.005)


def test_a_battery_that_forms_a_grid_feeds_its_island(read):
    battery = "New Storage.S bus1=dairy kv=12.47 kwrated=900 kva=1000 kwhrated=9000 state=discharging controlmode=GFM"
    net = read(f"{TWO_WAYS}Disable Line.Tie\nOpen Line.Pole 1\n{battery}")
    assert north_fails(net).periods.served_mw.iloc[-1] == pytest.approx(0.8)


def test_a_series_capacitor_that_is_off_can_be_put_in_service(read, tmp_path):
    net = read("New Capacitor.C bus1=fork bus2=far kvar=60000 states=[0]\nNew Load.L bus1=far kv=12.47 kw=100")
    assert net.impedance.in_service.tolist() == [False]
    net.impedance["in_service"] = True
    plan = run_blackstart(net, outage="local", unbalanced=True)
    assert (
        plan.dark_loads.empty and largest_difference(solved(tmp_path / "Master.dss", plan.to_dss(1)), net, plan) < 1e-5
    )


def test_a_fault_that_is_left_out_leaves_no_trace(read):
    faulted = read(f"{LOAD}New Fault.F bus1=fork phases=3\nNew Fuse.F Line.Trunk ratedcurrent=100\n{BASES}Solve")
    assert faulted.ext_grid.vm_pu[0] == pytest.approx(1.02, abs=1e-5) and faulted.switch.closed.all()


def test_the_source_impedance_counts_once_in_a_short_circuit(read):
    net = read(f"{LOAD}Edit Vsource.Source MVAsc3=100 MVAsc1=100")
    calc_sc(net)
    assert net.res_bus_sc.skss_mw[0] == pytest.approx(1.1 * 100, rel=1e-3)  # with the voltage factor of IEC 60909


@pytest.mark.parametrize("law", ["model=4 cvrwatts={n} cvrvars={n}", "model=8 zipv=[{z} 1 -{z} {z} 1 -{z} 0]"])
@pytest.mark.parametrize("n", [1.1, 1.73])
def test_any_load_keeps_its_slope_with_shares_that_pandapower_takes(law, n, read):
    net = read(f"{LOAD}~ {law.format(n=n, z=(n - 1) / 2)}")
    pp.runpp(net, numba=False)
    assert net.load.const_i_q_percent[0] + 2 * net.load.const_z_q_percent[0] == pytest.approx(100 * n)


NAMED = {
    "New Line.X bus1=fork bus2=far length=3": ("line.x", "no unit"),
    "New Line.X bus1=fork bus2=far.2.3.1": ("line.x", "the order of the phases"),
    "New Line.X bus1=fork.2 bus2=far": ("line.x", "one phase to several"),
    "New Reactor.X bus1=fork bus2=far x=1 normamps=50": ("reactor.x", "normamps"),
    "New Reactor.X bus1=fork bus2=far z1=[1 2] z2=[1 3] z0=[1 2]": ("reactor.x", "Z1 and Z2"),
    "New Reactor.X bus1=fork z1=[0 9000] z0=[0 9]": ("reactor.x", "taken as alike on all phases"),
    "New Capacitor.C bus1=fork\nOpen Capacitor.C 1 2": ("capacitor.c", "open by itself"),
    "New Transformer.T buses=[fork low] conn=delta\nOpen Transformer.T 2 2": ("transformer.t", "open by itself"),
    "New Transformer.T buses=[fork low]\nOpen Transformer.T 1 4": ("transformer.t", "open by itself"),
    "New Load.M bus1=fork\nOpen Load.M 1 2": ("load.m", "open by itself"),
    "New Load.M bus1=fork.1.2.3.4": ("load.m", "star point"),
    "New Load.M bus1=fork model=7": ("load.m", "Beyond vminpu and vmaxpu"),
    "New Load.M bus1=fork model=8 zipv=[1 0 0 1 0 0 0.8]": ("load.m", "cut-off"),
    "New Load.M bus1=fork model=8 zipv=[1 1 -1 1 0 0 0]": ("load.m", "negative share"),
    "New Load.M bus1=fork vlowpu=0.8": ("load.m", "vlowpu"),
    "New Load.M bus1=fork vminnorm=0.97": ("load.m", "vminnorm"),
    "New Load.M bus1=fork\nNew Fuse.F Load.M": ("fuse.f", "left out"),
    "New Load.M bus1=fork\nNew Load.M kw=3": ("load.m", "anew"),
    "New Generator.G bus1=fork kw=10 model=2": ("generator.g", "at set P and Q"),
    "New Generator.G bus1=fork kw=10 usefuel=yes": ("generator.g", "fuel"),
    "New Generator.G bus1=fork.2 kw=10": ("generator.g", "spread evenly"),
    "New PVSystem.P bus1=fork %pminnovars=20": ("pvsystem.p", "at low output"),
    "New PVSystem.P bus1=fork limitcurrent=yes": ("pvsystem.p", "not by current"),
    "New Storage.S bus1=fork": ("storage.s", "losses"),
}


def test_what_is_not_followed_is_named(read):
    """All stand in one circuit, since reading takes its time. The number of its case follows each name."""

    def numbered(text, number):
        return re.sub(r"(?i)\b(far|low|[a-z]+\.[xctmfgps])\b", rf"\g<0>{number}", text)

    notes = read(LOAD + "\n".join(numbered(lines, number) for number, lines in enumerate(NAMED))).blackstart_notes
    for number, (name, words) in enumerate(NAMED.values()):
        assert any(f"{name}{number}" in note and words in note for note in notes), (name, words)


@pytest.mark.parametrize(
    ("lines", "note"),
    [
        ("Edit Load.Gone kw=3", "has not defined them: load.gone"),
        ("New Sensor.S element=Line.Trunk kvbase=12.47 kws=[100 100 100]", "Not read: 1 sensor"),
        ("Edit Vsource.Source z1=[1 2] z0=[1 2] z2=[1 3]", "The Z1 and Z2 of vsource.source differ"),
        (
            "Edit Vsource.Source phases=1 bus1=head.1 basekv=7.2\n"
            "New Vsource.B phases=1 bus1=head.2 basekv=7 angle=-120",
            "vsource.source and the sources on the other phases there are taken as balanced",
        ),
    ],
)
def test_more_that_is_named(lines, note, read):
    assert note in " ".join(read(LOAD + lines).blackstart_notes)


def test_a_plain_feeder_has_no_notes(read):
    plain = "New Capacitor.C bus1=fork conn=delta\nNew Reactor.L bus1=fork\nNew PVSystem.P bus1=fork.1.2 phases=1"
    assert "blackstart_notes" not in read(f"{TWO_WAYS}{plain}\nNew Generator.G bus1=fork kw=10")


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("Edit Vsource.Source frequency=50", "vsource.source has a frequency of 50 Hz"),
        ("Edit Vsource.Source pu=0", "vsource.source has no voltage"),
        ("Edit Vsource.Source sequence=zero", "not about 120 or 180 degrees apart"),
        ("Set AllowDuplicates=yes\nNew Load.L bus1=head", "2 elements that are named load.l"),
    ],
)
def test_what_cannot_be_kept_is_refused(lines, message, read):
    with pytest.raises(InputError, match=message):
        read(LOAD + lines)
