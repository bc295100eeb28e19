"""The optimum of the linear model by trying every switching sequence. It shares no code with the package.

It reads nets made by `builders`: 10 kV lines, loads, black-start gens and storages on buses of their own, and sgens.
"""

import itertools

import numpy as np
import pandas as pd
from scipy.optimize import Bounds, LinearConstraint, milp

KV = 10.0


def cell(row, name, default):
    value = row.get(name)
    return default if value is None or pd.isna(value) else value


def optimum(net, lines_per_period, periods, keep_loads_on=True, reserve=0.0, use_der=False, profiles=None):
    units = _units(net, reserve)
    tables = {name: net[name].to_dict("records") for name in ("line", "load", "sgen")}
    if not use_der:
        tables["sgen"] = []
    scale = np.ones((periods, len(net.load)))
    if profiles:
        scale = profiles["load", "p_mw"].to_numpy() / net.load.p_mw.to_numpy()
    never = periods + 1
    line_choices = [range(int(cell(line, "available_from", 1)), never + 1) or [never] for line in tables["line"]]
    unit_choices = [[1] if unit["always"] else range(min(unit["first"], never), never + 1) for unit in units]
    best = -np.inf
    for line_start in itertools.product(*line_choices):
        if any(line_start.count(t) > lines_per_period for t in range(1, never)):
            continue
        for unit_start in itertools.product(*unit_choices):
            stages = [_paths(tables["line"], units, line_start, unit_start, t) for t in range(1, never)]
            if None not in stages:
                best = max(best, _dispatch(net, tables, units, stages, keep_loads_on, scale))
    return best


def _units(net, reserve):
    units = []
    for table in ("gen", "storage"):
        for row in net[table].to_dict("records"):
            if table == "gen":
                low, high, energy = cell(row, "min_p_mw", 0.0), row["max_p_mw"], np.inf
            else:
                low, high, energy = 0.0, -row["min_p_mw"], row["max_e_mwh"] * row["soc_percent"] / 100 * 4
            first, step = int(cell(row, "available_from", 1)), cell(row, "max_step_mw", np.inf)
            limits = {"p": (low, high * (1 - reserve)), "q": cell(row, "max_q_mvar", np.inf), "energy": energy}
            units.append({"bus": row["bus"], "first": first, "step": step, "always": first == 1 and low == 0, **limits})
    return units


def _paths(lines, units, line_start, unit_start, period):
    """For each live bus, its unit and the lines that lead to it. None unless the islands are radial and fed."""
    paths = {unit["bus"]: (number, ()) for number, unit in enumerate(units) if unit_start[number] <= period}
    waiting = {number for number, start in enumerate(line_start) if start <= period}
    while waiting:
        touching = [n for n in waiting if lines[n]["from_bus"] in paths or lines[n]["to_bus"] in paths]
        if not touching:
            return None
        number = touching[0]
        near, far = sorted((lines[number]["from_bus"], lines[number]["to_bus"]), key=lambda bus: bus not in paths)
        if far in paths:
            return None
        paths[far] = (paths[near][0], (*paths[near][1], number))
        waiting.remove(number)
    return paths


class _Program:
    """Linear expressions are vectors over the variables, with a constant in place 0."""

    def __init__(self, size):
        self.eye, self.used = np.eye(size + 1), 1
        self.low, self.high, self.whole = np.zeros(size + 1), np.zeros(size + 1), np.zeros(size + 1)
        self.low[0] = self.high[0] = 1
        self.one, self.zero, self.rows = self.eye[0], np.zeros(size + 1), []

    def variable(self, low, high, whole=False):
        self.low[self.used], self.high[self.used], self.whole[self.used] = low, high, whole
        self.used += 1
        return self.eye[self.used - 1]

    def between(self, low, expression, high):
        self.rows.append((low, expression, high))

    def maximise(self, objective):
        low, matrix, high = zip(*self.rows, (0, self.zero, 0), strict=True)
        rows, bounds = LinearConstraint(np.array(matrix), low, high), Bounds(self.low, self.high)
        return milp(-objective, constraints=rows, bounds=bounds, integrality=self.whole, options={"mip_rel_gap": 0})


def _dispatch(net, tables, units, stages, keep_loads_on, scale):
    lines, loads, sgens = tables["line"], tables["load"], tables["sgen"]
    program = _Program(len(stages) * (3 * len(loads) + 2 * len(sgens)))
    zero, value, circles = program.zero, program.zero, []
    shares, started, energy = [[zero] for _ in loads], [[zero] for _ in sgens], [zero] * len(units)
    for t, paths in enumerate(stages):
        taken, picked_up = dict.fromkeys(paths, zero + 0j), [zero] * len(units)
        for load, history, factor in zip(loads, shares, scale[t], strict=True):
            if load["bus"] not in paths:
                history.append(zero)
                continue
            share = program.variable(cell(load, "min_share", 0), 1, cell(load, "discrete", False))
            cold, rise = program.variable(0, 1), program.variable(0, 1)
            for before in history[-int(cell(load, "cold_load_periods", 1)) :]:
                program.between(0, cold - share + before, np.inf)
            if keep_loads_on:
                program.between(0, share - history[-1], np.inf)
                cold = share - history[max(len(history) - int(cell(load, "cold_load_periods", 1)), 0)]
            program.between(0, rise - share + history[-1], np.inf)
            history.append(share)
            surge, demand = cell(load, "cold_load_factor", 1), factor * complex(load["p_mw"], load["q_mvar"])
            taken[load["bus"]] = taken[load["bus"]] + demand * (share + (surge - 1) * cold)
            unit = paths[load["bus"]][0]
            picked_up[unit] = picked_up[unit] + demand.real * surge * rise
            value = value + cell(load, "weight", 1) * demand.real * share
        for sgen, history in zip(sgens, started, strict=True):
            on, output = program.variable(0, sgen["bus"] in paths, True), program.variable(0, sgen["p_mw"])
            program.between(0, on - history[-1], np.inf)
            history.append(on)
            running = history[max(len(history) - 1 - int(cell(sgen, "cranking_periods", 0)), 0)]
            program.between(0, sgen["p_mw"] * running - output, np.inf)
            if sgen["bus"] in paths:
                taken[sgen["bus"]] = taken[sgen["bus"]] - output + cell(sgen, "cranking_p_mw", 0) * (on - running)
        on_lines = {number for _, path in paths.values() for number in path}
        for number in on_lines:
            for end in ("from_bus", "to_bus"):
                charging = KV**2 * 2 * np.pi * 50 * lines[number]["c_nf_per_km"] * 1e-9 / 2
                taken[lines[number][end]] = taken[lines[number][end]] - 1j * charging * program.one
        flow = {n: sum(taken[bus] for bus in paths if n in paths[bus][1]) for n in on_lines}
        circles += [(flow[n], lines[n]["max_i_ka"] * 3**0.5 * KV) for n in on_lines]
        for _, path in paths.values():
            drop = sum(
                (lines[n]["r_ohm_per_km"] * flow[n].real + lines[n]["x_ohm_per_km"] * flow[n].imag for n in path), zero
            )
            program.between(-0.1, drop / KV**2, 0.1)
        for number, unit in enumerate(units):
            if paths.get(unit["bus"]) == (number, ()):
                supply = sum(taken[bus] for bus in paths if paths[bus][0] == number)
                energy[number] = energy[number] + supply.real
                program.between(unit["p"][0], supply.real, unit["p"][1])
                program.between(-unit["q"], supply.imag, unit["q"])
                program.between(-np.inf, energy[number], unit["energy"])
                program.between(-np.inf, picked_up[number], unit["step"])
    while (result := program.maximise(value)).success:
        outside = [(flow, flow @ result.x, most) for flow, most in circles if abs(flow @ result.x) > most + 2e-6]
        if not outside:
            return -result.fun
        for flow, point, most in outside:
            program.between(-np.inf, (flow * np.conj(point) / abs(point)).real, most)
    return -np.inf
