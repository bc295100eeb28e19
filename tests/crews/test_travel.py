"""The crews' time on the road, and what is wrong with their input."""

import tracemalloc

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from helpers.repairs import HOURLY, order_of, placed, star, with_crews

from pp_blackstart import InputError, run_blackstart, run_study
from pp_blackstart.adapter.columns import ColumnReader
from pp_blackstart.adapter.travel import by_table

PAIRS = pd.DataFrame({"from_bus": [3, 3, 1], "to_bus": [1, 2, 2], "minutes": [10, 200, 30]})


def spread_out():
    """In metres. The middles of the lines are 3 km east and 4 km north of bus 0, and so 5 km apart."""
    return placed(star([2, 1], [60, 60]), [(0, 0), (6000, 0), (0, 8000)])


def test_crews_travel_by_geodata_in_metres():
    plan = with_crews(spread_out(), [0], crew_speed_kmh=6)
    assert plan.repairs.start_minute.tolist() == pytest.approx([30, 30 + 60 + 50])
    assert "taken to be in metres" in " ".join(plan.assumptions)


@pytest.mark.parametrize("latitude", [60.0, 0.0, -60.0])
def test_crews_travel_by_geodata_in_degrees(latitude):
    net = placed(star([1], [60]), [(10.0, latitude), (10.04, latitude)])
    km = 0.02 * 111.195 * np.cos(np.radians(latitude))
    assert with_crews(net, [0], crew_speed_kmh=60).repairs.start_minute[0] == pytest.approx(km, rel=1e-3)


def test_a_number_of_crews_start_at_their_first_jobs():
    plan = with_crews(spread_out(), 1, crew_speed_kmh=6)
    assert plan.repairs.start_minute.tolist() == pytest.approx([0, 60 + 50])


def test_a_long_way_changes_the_order():
    net = placed(star([1.5, 1], [60, 60]), [(0, 0), (200_000, 0), (0, 10)])
    assert order_of(with_crews(net, [0])) == [0, 1]
    assert order_of(with_crews(net, [0], crew_speed_kmh=20)) == [1, 0]


def test_each_crew_takes_the_job_near_its_bus():
    plan = with_crews(spread_out(), [2, 1], crew_speed_kmh=6)
    assert dict(zip(plan.repairs.element, plan.repairs.crew, strict=True)) == {0: 1, 1: 0}


def square_of_pairs():
    return pd.DataFrame([[0, 30, 10], [30, 0, 200], [10, 200, 0]], [1, 2, 3], [1, 2, 3])


@pytest.mark.parametrize("table", [PAIRS, square_of_pairs()])
def test_crews_travel_by_a_table(table):
    net = star([1, 1, 0], [60, 60, np.nan])
    assert with_crews(net, [3], travel_minutes=table).repairs.start_minute.tolist() == [10, 10 + 60 + 30]


def test_a_table_with_every_bus_tells_lines_from_the_same_bus_apart():
    """Each line is reached in the mean of the times to its two ends."""
    x = np.array([0, 60, -80])
    table = pd.DataFrame(np.abs(x[:, None] - x))
    plan = with_crews(star([2, 1], [60, 60]), [0], travel_minutes=table)
    assert plan.repairs.start_minute.tolist() == pytest.approx([30, 30 + 60 + 70])


def test_a_table_of_many_buses_is_never_squared():
    """The square of 5,000 buses would take 200 MB."""
    net, places = pp.create_empty_network(), [("bus", 7), ("bus", 0)]
    pp.create_buses(net, 5000, 10.0)
    table = pd.DataFrame({"from_bus": 0, "to_bus": range(1, 5000), "minutes": range(1, 5000)})
    tracemalloc.start()
    try:
        assert by_table(ColumnReader(net), places, table, 1).tolist() == [[0], [7]]
        with pytest.raises(InputError, match="missing from the net: 5000, 5001"):
            by_table(ColumnReader(net), places, table.assign(to_bus=table.to_bus + 4999), 1)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


def test_a_study_refuses_a_wrong_table_before_its_first_scenario():
    storm = {"damaged": {"line": [0]}, "repair_minutes": {"line": {0: 30}}}
    with pytest.raises(InputError, match="missing from the net: 9"):
        run_study(star([1], [np.nan]), [storm], crews=1, travel_minutes=PAIRS.assign(from_bus=9, to_bus=0, minutes=1))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"crews": [0], "crew_speed_kmh": 30}, "no coordinates"),
        ({"crews": [0, 17]}, "missing from the net: 17"),
        ({"crews": 0}, "at least 1"),
        ({"crews": 1.5}, "at least 1"),
        ({"crews": []}, "list of the buses"),
        ({"crews": ["Depot"]}, "list of the buses"),
        ({"crew_speed_kmh": 0}, "a speed above 0"),
        ({"travel_minutes": {(0, 1): 5}}, "a DataFrame"),
        ({"travel_minutes": PAIRS, "crew_speed_kmh": 30}, "together with"),
        ({"travel_minutes": PAIRS.assign(minutes=[1, -2, 3])}, "from bus 3 to bus 2, the time is negative"),
        ({"travel_minutes": PAIRS.assign(minutes=["a", "b", "c"])}, "not a number"),
        ({"travel_minutes": PAIRS.assign(from_bus=[9, 9, 1])}, "missing from the net: 9"),
        ({"travel_minutes": PAIRS.iloc[:1]}, "no times for line 1"),
        ({"travel_minutes": PAIRS.iloc[:2]}, "no time from line 0 to line 1"),
        ({"travel_minutes": pd.concat([PAIRS, PAIRS.assign(minutes=7)])}, "two times"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        with_crews(star([1, 1, 0], [60, 60, np.nan]), **options)


@pytest.mark.parametrize("minutes", [-5, "long"])
def test_a_bad_duration_is_named_with_its_line(minutes):
    net = star([1, 1], [60, 60])
    net.line["repair_minutes"] = [60, minutes]
    with pytest.raises(InputError) as raised:
        with_crews(net)
    assert [(fault.table, fault.column, fault.rows) for fault in raised.value.faults] == [
        ("line", "repair_minutes", (1,))
    ]


def test_only_the_buses_on_the_crews_way_need_coordinates():
    net = placed(star([1, 1], [60, np.nan]), [(0, 0), (6000, 0), (0, 0)])
    net.bus.at[2, "geo"] = None
    assert order_of(with_crews(net, [0], crew_speed_kmh=30)) == [0]


def test_what_has_no_effect_is_said():
    without = run_blackstart(star([1], [60]), crew_speed_kmh=30, **HOURLY)
    assert without.repairs.empty
    assert "crew_speed_kmh has no effect without crews." in without.assumptions
    assert "The repair_minutes of line 0 have no effect without crews." in without.assumptions
    assert "The crews get no job" in " ".join(with_crews(star([1], [np.nan])).assumptions)


def test_damage_that_no_crew_can_take_is_named():
    assert "No crew repairs line 1, which has no repair_minutes." in with_crews(star([1, 1], [60, np.nan])).assumptions
