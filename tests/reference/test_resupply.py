"""Line faults on mv_oberrhein, against a search of all short sequences."""

import pandapower.networks as pn
import pandas as pd
import pytest
from conftest import shared_module

from benchmarks.resupply import measure


@pytest.mark.parametrize("line", [0, 3, 70, 79, 182])
def test_a_fault_takes_no_more_operations_unless_it_serves_more(cases, line):
    shared_module("walkthrough")
    reference = pd.read_csv(cases.DATA / "resupply_oberrhein.csv").set_index("line").loc[line]
    row = measure(pn.mv_oberrhein(), line, walk=True)
    assert row["holds"] and (round(row["served_mw"], 3), -row["operations"]) >= (
        reference.served_mw,
        -reference.operations,
    )
