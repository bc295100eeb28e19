"""Writing MATPOWER cases, and holding a net's power flow against the equations of the format."""

import re

import numpy as np
import pandapower as pp
from scipy import sparse


def bus(number, kind=1, pd=0, qd=0, gs=0, bs=0, va=0, kv=110, vmax=1.1, vmin=0.9):
    return [number, kind, pd, qd, gs, bs, 1, 1, va, kv, 1, vmax, vmin]


def gen(at, pg=0, qg=0, qmax=300, qmin=-300, vg=1, status=1, pmax=200, pmin=0):
    return [at, pg, qg, qmax, qmin, vg, 100, status, pmax, pmin]


def branch(start, end, r=0.01, x=0.05, b=0, rate=0, tap=0, shift=0, status=1):
    return [start, end, r, x, b, rate, 0, 0, tap, shift, status, -360, 360]


def case_text(buses, gens, branches, base_mva=100):
    text = f"function mpc = case\nmpc.version = '2';\nmpc.baseMVA = {base_mva};\n"
    for name, rows in (("bus", buses), ("gen", gens), ("branch", branches)):
        text += f"mpc.{name} = [\n" + "".join(" ".join(map(str, row)) + ";\n" for row in rows) + "];\n"
    return text


def published_matrices(path):
    """baseMVA, bus, gen and branch of a case that comes with MATPOWER, whose layout is always the same."""
    text = re.sub("%.*", "", path.read_text(encoding="latin-1"))

    def number(cell):
        above, _, below = cell.partition("/")
        return float(above) / (3**0.5 if below == "sqrt(3)" else float(below or 1))

    def matrix(name):
        rows = re.search(rf"mpc\.{name} = \[(.*?)\]", text, re.DOTALL)[1].replace(";", "").splitlines()
        return np.array([[number(cell) for cell in row.split()] for row in rows if row.strip()])

    base_mva = number(re.search("mpc.baseMVA = (.*);", text)[1])
    buses, gens, branches = matrix("bus"), matrix("gen"), matrix("branch")
    if "Vbase" in text:
        branches[:, 2:4] *= base_mva / buses[0, 9] ** 2
    if "/ 1e3" in text:
        buses[:, 2:4] /= 1000
    if "pf = 0.85" in text:
        buses[:, 2:4] = buses[:, [2]] * [0.85, (1 - 0.85**2) ** 0.5]
    return base_mva, buses, gens, branches


def worst_mismatch(net, base_mva, buses, gens, branches, **options):
    """In per unit: of P at all but reference buses, of Q at PQ buses, and of the voltages that are held."""
    pp.runpp(net, numba=False, **options)
    buses, gens, branches = (np.array(rows, dtype=float) for rows in (buses, gens, branches))
    row_of = {number: row for row, number in enumerate(buses[:, 0])}
    result = net.res_bus.loc[buses[:, 0].astype(int) - 1]
    live = buses[:, 1] != 4
    voltage = np.where(live, result.vm_pu * np.exp(1j * np.radians(result.va_degree)), 0)

    admittance = sparse.diags((buses[:, 4] + 1j * buses[:, 5]) / base_mva).todok()
    for start, end, r, x, b, _, _, _, tap, shift, status in branches[:, :11]:
        i, k = row_of[start], row_of[end]
        if status and live[i] and live[k]:
            series, ratio = 1 / complex(r, x), (tap or 1) * np.exp(1j * np.radians(shift))
            admittance[i, i] += (series + 0.5j * b) / abs(ratio) ** 2
            admittance[i, k] -= series / ratio.conjugate()
            admittance[k, i] -= series / ratio
            admittance[k, k] += series + 0.5j * b
    given, held = -(buses[:, 2] + 1j * buses[:, 3]), np.zeros(len(buses))
    for at, pg, qg, _, _, vg in gens[gens[:, 7] > 0, :6]:
        given[row_of[at]] += complex(pg, qg)
        held[row_of[at]] = vg
    missing = voltage * np.conj(admittance.tocsr() @ voltage) - given / base_mva

    holds = np.isin(buses[:, 1], (2, 3)) & (held > 0)
    reference = holds & (buses[:, 1] == 3)
    angle_errors = np.radians(result.va_degree - buses[:, 8])[reference]
    if not reference.any():
        reference[np.flatnonzero(holds)[0]] = True
    errors = missing.real[live & ~reference], missing.imag[live & ~holds], (abs(voltage) - held)[holds], angle_errors
    return np.abs(np.concatenate(errors)).max()
