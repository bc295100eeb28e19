"""The trial `life`: a plan is made, printed, walked through, audited, saved, screened and made again."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from pp_blackstart import Plan, check_plan, load_plan, screen_islands

from .combos import draw, draw_damage
from .random_nets import Case
from .tables import Net
from .trial import GIVE_UP_SECONDS, Trial, first_rows
from .walkthrough import walk


def life(seed: int, give_up_seconds: float = GIVE_UP_SECONDS) -> Trial:
    net, options, _ = case = draw(seed)
    trial = Trial(seed, case, give_up_seconds)
    if (plan := trial.plan("plan", net, options)) is None:
        return trial
    trial.facts.update(objective=plan.objective, linear=plan.linear_objective, bound=plan.bound, T=plan.n_periods)
    trial.run("print", _show, plan)
    if not options.get("unbalanced"):  # the walkthrough has only a balanced power flow
        _walk(trial, case, plan)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        trial.run("save_order", plan.save_order, folder / "order.xlsx", start="08:00")
        _audit(trial, "audit", case, plan, plan.actions)
        _audit(trial, "audit order", case, plan, folder / "order.xlsx")
        if (loaded := trial.run("save and load", _save_and_load, plan, folder)) is not None:
            if str(loaded) != str(plan) or not loaded.actions.equals(plan.actions):
                trial.note("loaded differs", "save and load")
            plan = loaded
        trial.run("to_html", plan.to_html)
        trial.run("screen", screen_islands, plan)
        _plan_again(trial, plan, *draw_replan(seed, net, plan), folder)
    return trial


def draw_replan(seed: int, net: Net, plan: Plan) -> tuple[int, dict[str, Any]]:
    """The period from which the trial plans again, and the new damage, which may be none."""
    rng = np.random.default_rng([seed, 2])
    return int(rng.integers(0, plan.n_periods + 1)), draw_damage(net, rng) if rng.random() < 0.7 else {}


def _show(plan: Plan) -> tuple[object, ...]:
    return str(plan), plan._repr_html_(), plan.preparation, plan.dark_loads, plan.repairs


def _walk(trial: Trial, case: Case, plan: Plan) -> None:
    """The rows must keep every limit, and serve the load that the plan states."""
    if (walked := trial.run("walk", walk, case.net, plan, **case.options)) is None:
        return
    if walked.faults:
        trial.note("walkthrough", "walk", walked.faults[:3])
    if not np.allclose(walked.served_mw, plan.periods.served_mw, atol=1e-6):
        trial.note("rows serve another load", "walk", (walked.served_mw, plan.periods.served_mw.tolist()))


def _save_and_load(plan: Plan, folder: Path) -> Plan:
    plan.save(folder / "plan.json")
    return load_plan(folder / "plan.json")


def _write_everything(plan: Plan, folder: Path) -> None:
    str(plan)
    plan.to_html()
    plan.save_order(folder / "order.xlsx")
    plan.save(folder / "plan.json")


def _audit(trial: Trial, step: str, case: Case, plan: Plan, actions: Any) -> None:
    """A plan's own list must pass the audit, and be worth the same there."""
    if (audit := trial.run(step, check_plan, case.net, actions, **case.options)) is None:
        return
    if plan.ac_feasible and not audit.ac_feasible:
        trial.note("fails own audit", step, first_rows(audit.violations))
    elif audit.n_periods == plan.n_periods and not np.isclose(audit.objective, plan.objective, rtol=1e-3):
        trial.note("audit value", step, (plan.objective, audit.objective))


def _plan_again(trial: Trial, plan: Plan, period: int, damage: dict[str, Any], folder: Path) -> None:
    trial.facts["replan"] = [period, damage]
    if (again := trial.run("replan", plan.replan, period, damage)) is None:
        return
    trial.check_consistency("replan", again)
    trial.run("replan outputs", _write_everything, again, folder)
    if damage:
        return
    # With no new damage, the rest of the old plan is still possible, so the new one must not be much worse.
    old, new = plan.periods.value.iloc[period:].to_numpy(), again.periods.value.to_numpy()
    common = min(len(old), len(new))
    if common and new[:common].sum() < 0.9 * old[:common].sum() and new[-1] < 0.99 * old[-1]:
        trial.note("replan loses", "replan", (period, old.round(2).tolist(), new.round(2).tolist()))
