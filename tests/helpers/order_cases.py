"""Nets and plans for the tests of the switching order."""

from dataclasses import replace
from functools import cache

import openpyxl
import pandapower as pp
import pandas as pd

from helpers.builders import chain
from pp_blackstart import Plan, check_plan, run_blackstart


def switched_feeder(demands=(1.0, 2.0, 0.5), unit_mw=100.0):
    """Diesel at Bus 0. Line k runs from Bus k to the next, with switch 2k at its start and 2k + 1 at its end."""
    net = chain(list(demands), unit_mw)
    for line in net.line.index:
        pp.create_switch(net, line, line, "l")
        pp.create_switch(net, line + 1, line, "l")
    for table in ("bus", "line", "switch", "load"):
        net[table]["name"] = [f"{table.capitalize()} {index}" for index in net[table].index]
    net.gen["name"] = "Diesel"
    return net


@cache
def short_of_power():
    """Two switches a period, and 2 MW for loads of 1 and 3 MW."""
    net = switched_feeder((1.0, 3.0), unit_mw=2.0)
    net.load["weight"] = [2.0, 1.0]
    return run_blackstart(net, switches_per_period=2, periods=5, ac="off")


def audit_of(net, rows, **options):
    columns = ["period", "action", "element_type", "element"]
    return check_plan(net, pd.DataFrame(rows, columns=columns), **options)


def with_record(plan, **changes):
    """For results that are easier to write down than to bring about."""
    return Plan(replace(plan._record, **changes))


def printed(path, title):
    """The rows of a sheet below its header, as far as they are printed, without the empty cells."""
    sheet = openpyxl.load_workbook(path)[title]
    headers = [cell.value for cell in sheet[header_line(sheet)]]
    rows = sheet.iter_rows(min_row=header_line(sheet) + 1, max_col=headers.index("Done") + 1, values_only=True)
    return [[value for value in row if value is not None] for row in rows]


def header_line(sheet):
    return int(sheet.print_title_rows.rpartition("$")[2])
