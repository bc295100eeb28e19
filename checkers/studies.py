"""The trial `studies`: every row of a small study, or of an N-1 table, must be planned and must hold."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from pp_blackstart import run_study, study

from .combos import draw_damage, pinned
from .trial import GIVE_UP_SECONDS, Trial

MOST_LINES_FOR_N_MINUS_1 = 14


def studies(seed: int, give_up_seconds: float = GIVE_UP_SECONDS) -> Trial:
    net, options, _ = case = pinned(seed)
    trial, rng = Trial(seed, case, give_up_seconds), np.random.default_rng([seed, 4])
    scenarios = [{"damaged": options.pop("damaged", {})}, {"damaged": draw_damage(net, rng), "load_scale": 1.2}]
    with ThreadPoolExecutor(1) as pool:  # in this process, so that its CPU time counts
        if options.get("outage") == "local" and len(net.line) <= MOST_LINES_FOR_N_MINUS_1:
            table = trial.run("n_minus_1", study.n_minus_1, net, executor=pool, **options)
        else:
            table = trial.run("run_study", run_study, net, scenarios, pool, **options)
    if table is not None:
        trial.facts["rows"] = len(table)
        for row in table.itertuples():
            if isinstance(row.error, str):
                trial.note("row", "study", f"{row.scenario}: {row.error}")
            elif not row.ac_feasible:
                trial.note("row", "study", f"{row.scenario}: does not hold")
    return trial
