"""Line faults on mv_oberrhein, against a search of all short sequences."""

import pandapower.networks as pn
import pandas as pd
import pytest

from benchmarks.outside_data import data_file
from benchmarks.resupply import measure


@pytest.fixture(scope="module", params=[0, 3, 70, 79, 182])
def resupply(request):
    return measure(pn.mv_oberrhein(), request.param, walk=True)


def test_an_operator_can_follow_the_resupply(resupply):
    assert resupply["holds"]


def test_a_fault_takes_no_more_operations_unless_it_serves_more(resupply):
    reference = pd.read_csv(data_file("resupply_oberrhein.csv")).set_index("line").loc[resupply["line"]]
    assert (round(resupply["served_mw"], 3), -resupply["operations"]) >= (reference.served_mw, -reference.operations)
