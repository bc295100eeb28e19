"""The switching order on the page. Every text is escaped here."""

from html import escape
from itertools import groupby

from ..results.order import REPAIR_MARK, Checklist, Order, OrderItem, OrderPeriod, OrderRepair, OrderStep
from ..text import counted
from .page_tables import OPEN_ROWS, folding

_OPEN_ITEMS = 20  # more than half a screen of preparation or isolation would push the rest of the page out of sight
_BOX = '<input type="checkbox" aria-label="Done">'


def preparation(order: Order) -> str:
    if not order.preparation:
        return "<p>Nothing has to be prepared.</p>"
    return "\n".join(_checklist(one, len(one.items) <= _OPEN_ITEMS, "columns") for one in order.preparation)


def isolation(order: Order) -> str:
    if not order.isolation:
        return ""
    is_open = sum(len(one.items) for one in order.isolation) <= _OPEN_ITEMS
    lists = "\n".join(_checklist(one, is_open, "points") for one in order.isolation)
    return f"<h3>Isolation</h3><p>Before work starts on a damaged element, all its points must be open.</p>{lists}"


def crews(order: Order) -> str:
    is_open = sum(len(one.items) for one in order.crews) <= _OPEN_ITEMS
    return "<h3>Crews</h3>" * bool(order.crews) + "\n".join(_checklist(one, is_open, "points") for one in order.crews)


def steps(order: Order) -> str:
    count = sum(len(period.steps) + len(period.repairs) for period in order.periods)
    if not count:
        return "<p>There is nothing to switch.</p>"
    return "\n".join(_period(order, period, count <= OPEN_ROWS) for period in order.periods)


def _checklist(checklist: Checklist, is_open: bool, layout: str) -> str:
    items = "\n".join(map(_item, checklist.items))
    return folding(checklist.heading, checklist.remark, f'<ul class="checklist {layout}">{items}</ul>', is_open)


def _item(item: OrderItem) -> str:
    remark = f" <em>{escape(item.remark)}</em>" if item.remark else ""
    box = f'<input type="checkbox"{" disabled" * (not item.can_be_done)}>'
    return f"<li><label>{box}<span>{escape(item.instruction)}</span>{remark}</label></li>"


def _period(order: Order, period: OrderPeriod, is_open: bool) -> str:
    if not (period.steps or period.repairs):
        return f'<p class="idle">{escape(period.heading)} <small>{escape(period.remark)}</small></p>'
    rows = [_repair(repair) for repair in period.repairs]
    for island, own in groupby(period.steps, lambda step: step.island):
        # Steps of no island that follow those of one must not seem to belong to it.
        if island or rows:
            label = f"Island {island}" if island else "Outside the islands"
            rows.append(f'<tr class="island"><th colspan="6">{escape(label)}</th></tr>')
        rows += [_step(step, order.decimals) for step in own]
    head = (
        '<tr><th class="step n">Step</th><th class="time">Time</th><th class="station">Station</th><th>What to do</th>'
        f'<th class="restores n">Restores {order.power_unit}</th><th class="done">Done</th></tr>'
    )
    table = f'<table class="steps"><thead>{head}</thead><tbody>{"".join(rows)}</tbody></table>'
    counts = [counted(len(own), noun) for own, noun in ((period.repairs, "repair"), (period.steps, "step")) if own]
    remark = ", ".join(filter(None, (*counts, period.remark)))
    return folding(period.heading, remark, table, is_open)


def _repair(repair: OrderRepair) -> str:
    return (
        f'<tr class="repair"><td class="n">{REPAIR_MARK}</td><td>{repair.time}</td>'
        f'<td class="station">{escape(repair.station)}</td><td class="instruction">{escape(repair.instruction)}</td>'
        f'<td></td><td class="done">{_BOX}</td></tr>\n'
    )


def _step(step: OrderStep, decimals: int) -> str:
    restores = f"{step.restores:.{decimals}f}" if step.restores else ""
    return (
        f'<tr><td class="n">{step.action.step}</td><td>{step.time}</td><td class="station">{escape(step.station)}</td>'
        f'<td class="instruction">{escape(step.instruction)}</td><td class="n">{restores}</td>'
        f'<td class="done">{_BOX}</td></tr>\n'
    )
