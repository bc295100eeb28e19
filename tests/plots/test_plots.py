import io
import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
from helpers.builders import chain, mark, solved
from helpers.report_cases import UNUSUAL, awkward_names, real_switches, two_islands
from matplotlib.figure import Figure

from pp_blackstart import InputError, plots, run_blackstart, validate_linearisation


@pytest.fixture
def ax():
    return Figure(figsize=(8, 4)).subplots()


def drawn(ax, label):
    (artist,) = [artist for artist in ax.get_children() if artist.get_label() == label]
    return artist


def spans(ax, label):
    """The buses that each drawn branch joins, where bus k stands at (k, 0)."""
    found = [lines for lines in ax.collections if lines.get_label() == label]
    return [tuple(path[[0, -1], 0]) for lines in found for path in lines.get_segments()]


def test_the_network_shows_live_new_dark_and_damaged_parts(ax):
    assert plots.network(two_islands(), 2, ax=ax) is ax
    assert spans(ax, "_live") == [(0, 1), (4, 5)]
    assert spans(ax, "New in this period") == [(4, 5)]
    assert spans(ax, "Dark") == [(1, 2), (2, 3), (3, 4), (5, 6)]
    assert list(drawn(ax, "Damaged").get_xdata()) == [3.5, 5.5]
    assert list(drawn(ax, "Unit, running").get_xdata()) == [0, 5]
    assert ax.get_title() == "Period 2 of 4: 2 of 4.75 MW served"


def test_islands_differ_in_shape_as_well_as_colour(ax):
    plots.network(two_islands(), ax=ax)
    left, right = drawn(ax, "Island 0 (gen 0)"), drawn(ax, "Island 5 (gen 1)")
    assert (list(left.get_xdata()), list(right.get_xdata())) == ([0, 1, 2, 3], [4, 5])
    assert left.get_marker() != right.get_marker()
    assert left.get_markerfacecolor() != right.get_markerfacecolor()


@pytest.mark.parametrize(("period", "damaged"), [(0, 2), (2, 2), (3, 1)])
def test_a_branch_is_damaged_until_it_is_repaired(ax, period, damaged):
    net = chain([1, 1, 1])
    mark(net, "line", 1, available_from=3)
    mark(net, "line", 2, available_from=np.inf)
    plots.network(run_blackstart(net, periods=3, ac="off"), period, ax=ax)
    assert len(drawn(ax, "Damaged").get_xdata()) == damaged


def test_a_line_that_is_live_from_one_end_shows_its_open_switch(ax):
    plots.network(real_switches(), ax=ax)
    assert spans(ax, "_live") == [(0, 1), (1, 2), (2, 3)]
    assert list(drawn(ax, "Open switch").get_xdata()) == [1.75]


def test_what_a_new_plan_inherits_is_not_new(ax):
    plots.network(UNUSUAL["replanned"](), 0, ax=ax)
    assert spans(ax, "_live") == [(0, 1), (1, 2)]
    assert spans(ax, "New in this period") == []


def test_the_sequence_numbers_each_branch_with_its_period(ax):
    plots.sequence(two_islands(), ax=ax)
    numbers = {text.xy[0]: text.get_text() for text in ax.texts if text.get_bbox_patch()}
    assert numbers == {0.5: "1", 4.5: "2", 1.5: "3", 2.5: "4"}


def test_the_sequence_spreads_its_shades_over_the_periods_that_energise(ax):
    plots.sequence(
        run_blackstart(chain([1, 1, 1]), lines_per_period=1, periods=30, damaged={"line": {2: 20}}, ac="off"), ax=ax
    )
    assert drawn(ax, "_energised").get_colors() == pytest.approx(plt.get_cmap("viridis")([0, 0.44, 0.88]))
    assert [label.get_text() for label in ax.child_axes[0].get_yticklabels()] == ["1", "2", "20"]


def test_the_sequence_does_not_number_what_is_live_throughout(ax):
    plots.sequence(UNUSUAL["replanned"](), ax=ax)
    assert spans(ax, "Live throughout") == [(0, 1), (1, 2)]
    assert {text.xy[0]: text.get_text() for text in ax.texts if text.get_bbox_patch()} == {2.5: "1"}


def test_damage_that_is_given_as_an_option_is_marked(ax):
    plots.network(run_blackstart(chain([1, 1, 1]), damaged={"line": [1], "bus": [3]}, ac="off"), ax=ax)
    assert list(drawn(ax, "Damaged").get_xdata()) == [1.5, 3]


def test_load_is_stacked_from_the_highest_weight(ax):
    plots.load_restored(two_islands(), ax=ax)
    tops = {"Weight 9": [1, 1, 1, 1], "Weight 5": [1, 2, 2, 2], "Weight 1": [1, 2, 4, 4.5], "Demand": [4.75] * 4}
    for label, expected in tops.items():
        assert drawn(ax, label).get_data().values == pytest.approx(expected)


def test_many_weights_are_put_into_ranges_that_lose_no_load(ax):
    plots.load_restored(UNUSUAL["many islands"](), ax=ax)
    assert drawn(ax, "Weight 15 to 17").get_data().values[-1] == pytest.approx(2)
    assert drawn(ax, "Weight 1").get_data().values[-1] == pytest.approx(9)


def test_unit_loading_is_that_of_the_power_flow(ax):
    plots.unit_loading(two_islands(), ax=ax)
    expected = [100 * solved(two_islands(), period).res_gen.p_mw[0] / 10 for period in range(1, 5)]
    assert drawn(ax, "gen 0").get_ydata() == pytest.approx(expected)


def test_units_show_their_output_if_one_has_no_rating(ax):
    plots.unit_loading(UNUSUAL["every element"](), ax=ax)
    assert ax.get_ylabel() == "Output in MW (AC)"
    assert drawn(ax, "storage 0").get_ydata()[-1] == pytest.approx(0.5)


def test_the_voltage_profile_sets_the_linear_model_beside_ac(ax):
    plots.voltage_profile(two_islands(), ax=ax)
    assert list(drawn(ax, "AC").get_xdata()) == [0, 1, 2, 3, 1, 0]
    assert drawn(ax, "AC").get_ydata() == pytest.approx(solved(two_islands(), 4).res_bus.vm_pu[:6].to_numpy())
    # 1 MW over 1 ohm at 10 kV drops 0.01 pu.
    assert drawn(ax, "Linear model").get_ydata() == pytest.approx([1, 0.965, 0.94, 0.935, 0.99, 1])


def test_the_error_plot_marks_where_a_limit_breaks(ax):
    validation = validate_linearisation(chain([1, 1], unit_mw=2, r=1.0), lines_per_period=1)
    plots.linearisation_error(validation, "losses", ax=ax)
    losses = [solved(validation.plan, period).res_line.pl_mw.sum() for period in (1, 2)]
    assert list(drawn(ax, "Island 0").get_ydata()) == pytest.approx(losses)
    assert list(drawn(ax, "Breaks a limit").get_xdata()) == [2]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("case", UNUSUAL)
def test_every_plot_draws_unusual_plans(case):
    plan, figure = UNUSUAL[case](), Figure(dpi=30)
    names = [name for name in plots.__all__ if (name, case) != ("linearisation_error", "unchecked")]
    for name, ax in zip(names, figure.subplots(len(names)), strict=True):
        assert getattr(plots, name)(plan, ax=ax) is ax
        assert ax.has_data()
    figure.savefig(io.BytesIO())


@pytest.mark.parametrize("plot", [plots.network, plots.sequence, plots.unit_loading])
def test_names_are_not_read_as_mathematics(plot):
    plt.switch_backend("agg")
    figure = plot(awkward_names()).figure
    figure.savefig(io.BytesIO())  # "$x^$" would raise here
    plt.close(figure)
    assert any("$x^$ <b>Süd" in text.get_text() for text in figure.findobj(plt.Text))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: plots.network(two_islands(), 5), "there is no period 5"),
        (lambda: plots.voltage_profile(two_islands(), -1), "there is no period -1"),
        (lambda: plots.sequence(chain([1])), "pandapowerNet is not a plan"),
        (lambda: plots.linearisation_error(chain([1])), "pandapowerNet is not a plan"),
        (lambda: plots.load_restored(two_islands(), ax=Figure()), "Figure is not an Axes"),
        (lambda: plots.linearisation_error(two_islands(), "angle"), "'angle' is not known"),
    ],
)
def test_bad_arguments_are_named(call, cause):
    with pytest.raises(InputError, match=cause):
        call()


def test_importing_the_package_loads_no_plotting_library():
    code = "import sys, pp_blackstart; sys.exit('matplotlib' in sys.modules or 'plotly' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
