import math

import numpy as np
import pandas as pd
import pytest
from helpers.builders import chain
from helpers.storms import feeder, study_of

from pp_blackstart import InputError, sample_damage
from pp_blackstart.study import Scenario, read_scenarios


def failure_shares(storms, n_lines):
    return np.bincount([line for storm in storms for line in storm.damaged["line"]], minlength=n_lines) / len(storms)


def test_storms_depend_on_the_seed_but_not_on_their_number():
    net = chain([1.0] * 12)
    storms = sample_damage(net, 8, 0.3, 1, repair_period=(2, 5))
    assert sample_damage(net, 3, 0.3, 1, repair_period=(2, 5)) == storms[:3]
    assert not any(storm in storms for storm in sample_damage(net, 8, 0.3, 2, repair_period=(2, 5)))
    assert {period for storm in storms for period in storm.damaged["line"].values()} == {2, 3, 4, 5}


def test_rates_go_by_index_and_by_length():
    net = feeder()
    by_line = sample_damage(net, 2000, pd.Series({2: 1.0, 0: 0.2}), 0)
    assert failure_shares(by_line, 3) == pytest.approx([0.2, 0, 1], abs=0.03)
    net.line["length_km"] = [0.1, 0.5, 1.0]
    expected = [1 - math.exp(-failures) for failures in (0.2, 1, 2)]
    assert failure_shares(sample_damage(net, 2000, 2.0, 0, per_km=True), 3) == pytest.approx(expected, abs=0.03)


@pytest.mark.parametrize(
    "wrong",
    [
        {"n": -1},
        {"seed": None},
        {"failure_rate": 5},
        {"failure_rate": pd.Series({7: 0.1})},
        {"failure_rate": pd.Series({0: np.nan})},
        {"repair_period": (5, 2)},
    ],
)
def test_bad_sampling_options_are_named(wrong):
    with pytest.raises(InputError, match=f"options.{next(iter(wrong))}"):
        sample_damage(feeder(), **{"n": 1, "failure_rate": 0.1, "seed": 0, **wrong})


@pytest.mark.parametrize("form", ["frame", "csv", "semicolons", "xlsx"])
def test_a_table_gives_the_same_scenarios_in_every_form(form, tmp_path):
    table = pd.DataFrame(
        [
            {"scenario": "west", "element_type": "line", "element": 1, "repair_period": 4, "load_scale": 1.5},
            {"scenario": "calm"},
            {"scenario": "West ", "name": "diesel", "unit_bus": 3, "unit_mw": 0.5, "note": "flooded"},
        ]
    )
    net, path = feeder(), tmp_path / ("s.xlsx" if form == "xlsx" else "s.csv")
    net.gen["name"] = "diesel"
    if form == "xlsx":
        table.to_excel(path, index=False)
    else:
        table.to_csv(path, index=False, **({"sep": ";", "decimal": ","} if form == "semicolons" else {}))
    assert read_scenarios(net, table if form == "frame" else path) == [
        Scenario({"line": {1: 4}, "gen": {0: None}}, {3: 0.5}, 1.5, "west"),
        Scenario(name="calm"),
    ]


def test_a_wrong_cell_costs_only_its_scenario(tmp_path):
    path = tmp_path / "storms.csv"
    rows = ["a,line,two,,", "b,line,2,1.125,", "c,line,9,,", "d,,,1,", "d,,,2,", "e,,,,3", "total,,3,,"]
    path.write_text("\n".join(["scenario,element_type,element,load_scale,unit_bus", *rows]))
    results = study_of(path).set_index("scenario")
    assert results.objective["b"] == pytest.approx(11.25)
    assert "no element_type" in results.error["total"]
    for name, expected in {"a": "row 2: 'two'", "c": "no line 9", "d": "another load_scale", "e": "unit_mw"}.items():
        assert expected in results.error[name]


def test_an_unknown_column_is_not_passed_over(tmp_path):
    table = pd.DataFrame({"scenario": [1], "line": [2]})
    table.to_csv(tmp_path / "s.csv", index=False)
    for given in (table, tmp_path / "s.csv"):
        with pytest.raises(InputError, match="'line' is unknown"):
            study_of(given)
