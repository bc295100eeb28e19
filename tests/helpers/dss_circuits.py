"""Small OpenDSS scripts, and OpenDSS's own solution of a script to hold ours against."""

import numpy as np
import pytest

opendss = pytest.importorskip("opendssdirect")

SOURCE = """\
Clear
New Circuit.trial basekv=12.47 pu=1.02 bus1=head MVAsc3=1e7 MVAsc1=1e7
New Linecode.pole nphases=3 units=km normamps=300
~ rmatrix=[0.29 | 0.10 0.30 | 0.095 0.098 0.285] xmatrix=[0.67 | 0.31 0.65 | 0.24 0.26 0.66]
~ cmatrix=[9.4 | -3.0 9.9 | -1.2 -1.9 8.9]
New Linecode.spur nphases=1 units=km rmatrix=[0.83] xmatrix=[0.84] cmatrix=[7.4] normamps=100
New Line.Trunk bus1=head bus2=fork linecode=pole length=2 units=km
"""
BASES = "Set VoltageBases=[12.47 4.16 0.48 0.208]\nCalcVoltageBases\n"

# Two feeders from one busbar. A three-phase tie and a one-phase tie lead from the north to the south.
TWO_FEEDERS = f"""{SOURCE}\
New Line.North_CB bus1=fork bus2=n1 switch=yes
New Recloser.North monitoredobj=Line.North_CB phasetrip=400 groundtrip=200
New Line.N12 bus1=n1 bus2=n2 linecode=pole length=1.5 units=km
New Line.NSpur bus1=n2.2 bus2=n3.2 linecode=spur length=0.8 units=km
New Line.South_CB bus1=fork bus2=s1 switch=yes
New Recloser.South monitoredobj=Line.South_CB phasetrip=400 groundtrip=200
New Line.S12 bus1=s1 bus2=s2 linecode=pole length=1 units=km
New Line.South_Sw bus1=s2 bus2=s3 switch=yes
New Line.S34 bus1=s3 bus2=s4 linecode=pole length=1.2 units=km
New Line.SSpur bus1=s4.2 bus2=s5.2 linecode=spur length=0.5 units=km
New Line.Tie3 bus1=n2 bus2=s4 switch=yes enabled=no
New Line.Tie1 bus1=n3.2 bus2=s5.2 phases=1 switch=yes
Open Line.Tie1 2
New Transformer.Pole phases=1 windings=3 buses=[s5.2 house.1.0 house.0.2] kvs=[7.2 0.12 0.12] kvas=[50 50 50]
~ %rs=[0.6 1.2 1.2] xhl=2.04 xht=2.04 xlt=1.36 %imag=0.5 %noloadloss=0.2
New Load.N2 bus1=n2 kv=12.47 kw=600 kvar=200
New Load.N3 bus1=n3.2 phases=1 kv=7.2 kw=100 kvar=30 model=2
New Load.S2 bus1=s2.1 phases=1 kv=7.2 kw=150 kvar=50 model=5
New Load.S4 bus1=s4.3.1 phases=1 conn=delta kv=12.47 kw=240 kvar=80
New Load.Lights bus1=house.1 phases=1 kv=0.12 kw=8 kvar=2
New Load.Cooker bus1=house.1.2 phases=1 kv=0.24 kw=12 kvar=0
New Capacitor.Bank bus1=n2 kv=12.47 kvar=150
New PVSystem.Roof bus1=n3.2 phases=1 kv=7.2 kva=50 pmpp=40
{BASES}"""


def written(folder, script, name="Master.dss"):
    (folder / name).parent.mkdir(parents=True, exist_ok=True)
    (folder / name).write_text(script)
    return folder / name


def solved(path, commands=""):
    """In an instance of its own, as the file says and then after `commands`."""
    allowed = opendss.Basic.AllowChangeDir()
    opendss.Basic.AllowChangeDir(False)
    opendss.Basic.AllowEditor(False)
    try:
        dss = opendss.dss.NewContext()
        dss(f'redirect "{path}"\nset maxiterations=100 maxcontroliter=100\nsolve\n{commands}')
    finally:
        opendss.Basic.AllowChangeDir(allowed)
    assert dss.Solution.Converged()
    return dss


def node_voltages(dss):
    """In pu, by bus and phase, of the phase conductors that are live."""
    nodes = zip((name.split(".") for name in dss.Circuit.AllNodeNames()), dss.Circuit.AllBusMagPu(), strict=True)
    return {(bus, "abc"[int(node) - 1]): pu for (bus, node), pu in nodes if int(node) <= 3 and pu > 0.3}


def largest_difference(dss, net, plan, period=1, tag=""):
    """NaN unless the same conductors are live in both."""
    rows = plan.tables["res_bus_blackstart"].query(f"period == {period}")
    ours = {
        (bus, x): pu
        for x in "abc"
        for bus, pu in zip(net.bus.opendss_name[rows.bus], rows[f"vm_{x}{tag}_pu"], strict=True)
        if pu > 0.3 and bus
    }
    theirs = node_voltages(dss)
    return np.max([abs(ours.get(node, np.nan) - theirs.get(node, np.nan)) for node in {*ours, *theirs}], initial=0)


def served_kw(dss):
    """At nominal voltage, of the loads that have a voltage."""
    return sum(dss.Loads.kW() for _ in dss.Loads if dss.CktElement.VoltagesMagAng()[0] > 50)


def loadings(dss):
    """In percent of the normal rating, by the name of each line and transformer."""
    rows = zip(dss.PDElements.AllNames(), dss.PDElements.AllPctNorm(), strict=True)
    return {name.lower(): percent for name, percent in rows if name.lower().startswith(("line.", "transformer."))}
