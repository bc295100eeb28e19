import io

import numpy as np
import pandas as pd
import pytest
from helpers.storms import OPTIONS, STORMS, Inline, feeder, study_of
from matplotlib.figure import Figure
from scipy import stats

from pp_blackstart import InputError, study


def energies(values):
    return pd.DataFrame({"energy_not_served_mwh": values, "error": None})


@pytest.fixture(scope="module")
def results():
    return study_of(STORMS)


@pytest.fixture(scope="module")
def ranking():
    with pytest.warns(RuntimeWarning, match="1 of 3 scenarios failed"):
        return study.rank_sites(feeder(), [STORMS[1], "wrong", STORMS[2]], [0, 3], 10.0, Inline(), **OPTIONS)


@pytest.mark.parametrize(("level", "cvar"), [(0.8, 9.5), (0.75, (10 + 9 + 8 / 2) / 2.5), (0.99, 10), (0.7, 9)])
def test_cvar_is_the_mean_of_the_worst_share(level, cvar):
    assert study.risk(energies(range(10, 0, -1)), level=level).estimate.tolist() == pytest.approx([5.5, cvar])


def test_the_means_interval_is_students_and_a_thin_tail_has_none():
    values = [3.0, 4, 6, 11]
    figures = study.risk(energies(values), confidence=0.9)
    expected = stats.ttest_1samp(values, 0).confidence_interval(0.9)
    assert figures.loc["mean", ["low", "high"]].tolist() == pytest.approx(expected)
    assert figures.loc["cvar", ["low", "high"]].isna().all()


def test_the_cvars_interval_covers_the_truth_as_often_as_it_says():
    random, truth = np.random.default_rng(0), 1 + np.log(20)  # of the exponential distribution, at 95 %
    tails = [study.risk(energies(random.exponential(size=1000))).loc["cvar"] for _ in range(300)]
    assert 0.9 < np.mean([tail.low < truth < tail.high for tail in tails]) < 0.98


def test_failed_rows_are_never_dropped_silently():
    failed = study_of([None, {}])
    for statistic in (study.risk, study.plot_risk, lambda table: study.restoration_chance(feeder(), table)):
        with pytest.raises(InputError, match="1 of 2 scenarios failed"):
            statistic(failed)
    assert study.risk(failed[failed.error.isna()]).estimate["mean"] == pytest.approx(8)


def test_each_loads_chance_survives_a_csv_file(results):
    chances = study.restoration_chance(feeder(), pd.read_csv(io.StringIO(results.to_csv())))
    assert chances[["element", "bus", "chance"]].to_numpy().tolist() == [[0, 1, 0.75], [1, 2, 0.5], [2, 3, 0.25]]
    expected = stats.binomtest(3, 4).proportion_ci(method="wilson")
    assert (chances.low[0], chances.high[0]) == pytest.approx(expected)


def test_chances_refuse_another_net(results):
    net = feeder()
    net.load = net.load.drop(2)
    with pytest.raises(InputError, match="load 2 is not in service"):
        study.restoration_chance(net, results)


def test_sites_are_ranked_on_the_same_storms(ranking):
    # At bus 3, the unit serves 3 MW for 4 hours. With line 1 down it takes on bus 2 as well: 12 + 8 + 3 against 4.
    assert ranking.bus.tolist() == [3, 0]
    assert ranking.gain.tolist() == pytest.approx([((22 - 10) + (23 - 4)) / 2, 0])
    assert ranking.energy_saved_mwh.tolist() == pytest.approx(ranking.gain.tolist())
    assert (ranking.low[1], ranking.high[1]) == pytest.approx((0, 0))
    assert (ranking.n_scenarios[0], ranking.n_failed[0]) == (2, 1)


def test_bad_sites_are_refused_together():
    with pytest.raises(InputError, match=r"(?s)row 9.*unit_mw"):
        study.rank_sites(feeder(), STORMS, [1, 9], 0)


def test_plots_show_the_figures_on_the_given_axes(results, ranking):
    first, second, third = Figure().subplots(3)
    assert study.plot_risk(results, level=0.5, ax=first) is first
    assert [line.get_xdata()[0] for line in first.lines] == pytest.approx([16.5, 22])
    assert study.plot_restoration_chance(study.restoration_chance(feeder(), results), n=2, ax=second) is second
    assert [label.get_text() for label in second.get_yticklabels()] == ["load 2", "load 1"]
    assert second.lines[0].get_xdata().tolist() == [25, 50]
    assert study.plot_sites(ranking, ax=third) is third
    assert third.lines[0].get_xdata().tolist() == pytest.approx([15.5, 0])
