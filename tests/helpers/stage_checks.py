"""The operating rules, checked from the stage nets and plain pandapower alone."""

import numpy as np
import pandapower as pp
import pandapower.topology as top
import pandas as pd

TOLERANCE = 5e-5


def column(table, name, default):
    return table[name].astype(float).fillna(default) if name in table else table.index.to_series() * 0.0 + default


def assert_rules_hold(net, plan, lines_per_period, keep_loads_on=True, reserve=0.0, profiles=None, **_):
    """For nets of lines, loads, gens, storages and sgens, with one black-start unit per island."""
    loads, value = net.load, 0.0
    factor, cold_for = column(loads, "cold_load_factor", 1), column(loads, "cold_load_periods", 1).astype(int)
    shares, lines_before, given_mwh = [0.0 * factor], set(), 0.0 * column(net.storage, "max_e_mwh", 0)
    cranked = 0 * net.sgen.index.to_series()
    for period in range(1, plan.n_periods + 1):
        stage = plan.stage(period)
        if not stage.gen.in_service.any():
            assert not stage.bus.in_service.any()
            shares.append(shares[-1])
            continue
        pp.runpp(stage, numba=False)
        assert stage.res_bus.vm_pu[stage.bus.in_service].between(0.9 - TOLERANCE, 1.1 + TOLERANCE).all()
        assert not (stage.res_line.loading_percent > 100 * (1 + TOLERANCE)).any()

        lines = set(stage.line.index[stage.line.in_service])
        assert lines >= lines_before and len(lines - lines_before) <= lines_per_period
        assert (column(net.line, "available_from", 1)[list(lines)] <= period).all()
        assert len(lines) == stage.bus.in_service.sum() - stage.gen.in_service.sum()
        lines_before = lines

        demand = profiles["load", "p_mw"].iloc[period - 1] if profiles else loads.p_mw
        drawn = stage.res_load.p_mw / demand
        warm = np.array([min(past[load] for past in shares[-cold_for[load] :]) for load in loads.index])
        share = drawn.where(drawn <= warm, (drawn + (factor - 1) * warm) / factor)
        assert share.between(0, 1 + TOLERANCE).all()
        assert (share >= column(loads, "min_share", 0) * stage.bus.in_service[loads.bus].to_numpy() - TOLERANCE).all()
        assert np.allclose(share[column(loads, "discrete", 0) > 0], share[column(loads, "discrete", 0) > 0].round())
        assert not keep_loads_on or (share >= shares[-1] - TOLERANCE).all()
        picked_up = (share - shares[-1]).clip(lower=0) * demand * factor
        shares.append(share)
        value += (share * demand * column(loads, "weight", 1)).sum()

        graph = top.create_nxgraph(stage)
        for gen in stage.gen.index[stage.gen.in_service]:
            bus, (p, q) = stage.gen.bus[gen], stage.res_gen.loc[gen, ["p_mw", "q_mvar"]]
            table, sign = (net.gen, 1) if gen in net.gen.index else (net.storage, -1)
            unit = table.index[table.bus == bus][0]
            most = table.max_p_mw[unit] if sign > 0 else -table.min_p_mw[unit]
            assert p <= most * (1 - reserve) * (1 + TOLERANCE)
            assert sign < 0 or p >= column(table, "min_p_mw", 0)[unit] * (1 - TOLERANCE) - 1e-6
            assert abs(q) <= column(table, "max_q_mvar", np.inf)[unit] + TOLERANCE
            assert column(table, "available_from", 1)[unit] <= period
            island = loads.bus.isin(list(top.connected_component(graph, bus)))
            assert picked_up[island].sum() <= column(table, "max_step_mw", np.inf)[unit] + TOLERANCE
            if sign < 0:
                given_mwh[unit] += p / 4
                assert given_mwh[unit] <= table.max_e_mwh[unit] * table.soc_percent[unit] / 100 + TOLERANCE
        for sgen in stage.sgen.index[stage.sgen.in_service]:
            output = stage.res_sgen.p_mw[sgen]
            assert stage.bus.in_service[stage.sgen.bus[sgen]]
            if cranked[sgen] < column(net.sgen, "cranking_periods", 0)[sgen]:
                assert abs(output + net.sgen.cranking_p_mw[sgen]) < TOLERANCE
            else:
                assert -TOLERANCE <= output <= net.sgen.p_mw[sgen] + TOLERANCE
            cranked[sgen] += 1
    assert abs(value - plan.objective) <= TOLERANCE * max(value, 1)


def assert_same_inputs(net, before):
    tables = [name for name, table in before.items() if isinstance(table, pd.DataFrame) and not name.startswith("res_")]
    for name in tables:
        pd.testing.assert_frame_equal(net[name], before[name], obj=name)
    assert net.user_pf_options == before.user_pf_options
