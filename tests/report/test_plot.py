"""What the plots draw, read back from their axes."""

from io import BytesIO
from xml.etree import ElementTree

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

import msltreg as ms
from msltreg import plot
from tests.builders import rows, value
from tests.expected_warnings import EXTRAPOLATED, OPEN_INTERVAL, only_warnings
from tests.report import examples

pytestmark = only_warnings(EXTRAPOLATED, OPEN_INTERVAL)

REFERENCE = {"smoker": 0}


@pytest.fixture
def ax():
    return Figure(layout="constrained").add_subplot()


def words_drawn(ax):
    """The text that reaches the page. Mathematics would arrive in pieces."""
    with mpl.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(file := BytesIO(), format="svg")
    return [text.text for text in ElementTree.fromstring(file.getvalue()).iterfind(".//{*}text")]


def test_bars_stack_the_expectancies(ax):
    table = examples.smoking()[1]
    healthy, ill = plot.expectancy_bars(table, 70, initial="healthy", ax=ax).containers
    years = rows(table.expectancy(70), initial="healthy")
    assert healthy.datavalues == pytest.approx(rows(years, state="healthy")["estimate"])
    assert [bar.get_x() + bar.get_width() for bar in ill] == pytest.approx(rows(years, state="total")["estimate"])
    whiskers = np.array([line.get_xdata() for line in ax.lines])
    assert whiskers == pytest.approx(rows(years, state="total")[["lower", "upper"]].to_numpy())


def test_curves_and_bands_are_the_chosen_profiles(ax):
    table = examples.smoking()[1]
    plot.expectancy_by_age(table, profile={"smoker": 1}, state="ill", ax=ax)
    years = rows(table.expectancy(), smoker=1, initial="all", state="ill")
    assert ax.lines[0].get_xydata() == pytest.approx(years[["age", "estimate"]].to_numpy())
    assert set(ax.collections[0].get_paths()[0].vertices[:, 1]) == {*years["lower"], *years["upper"]}


def test_occupancy_stacks_up_to_everyone(ax):
    table = examples.smoking()[1]
    areas = plot.occupancy(table, 70, profile={"smoker": 1}, initial="healthy", ax=ax).collections
    tops = [max(y for x, y in area.get_paths()[0].vertices if x == 80) for area in areas]
    shares = rows(table.occupancy(70, at=80), smoker=1, initial="healthy")["estimate"]
    assert tops == pytest.approx(100 * np.cumsum(shares))


def test_forests_show_estimates_and_limits(ax):
    fit, table = examples.smoking()
    plot.hazard_ratios(fit, terms="smoker", level=0.9, ax=ax)
    expected = rows(fit.coefficients(level=0.9), term="smoker")[["lower", "upper", "ratio"]]
    assert np.concatenate([line.get_xdata() for line in ax.lines[2:]]) == pytest.approx(expected.to_numpy().ravel())
    assert (ax.get_xscale(), ax.get_xlabel()) == ("log", "Hazard ratio (90% CI)")
    ax = plot.contrasts(table.contrast(REFERENCE), 70, ax=Figure().add_subplot())
    expected = rows(table.contrast(REFERENCE).expectancy(70), initial="all")[["lower", "upper", "estimate"]]
    assert np.concatenate([line.get_xdata() for line in ax.lines[2:]]) == pytest.approx(expected.to_numpy().ravel())
    assert ax.get_xscale() == "linear"


@pytest.mark.parametrize("bands", [None, 10])
def test_decomposition_adds_up_to_the_gap(bands, ax):
    table = examples.smoking()[1]
    plot.decomposition(table, REFERENCE, state="healthy", bands=bands, ax=ax)
    parts = np.concatenate([bars.datavalues for bars in ax.containers])
    gap = value(table.contrast(REFERENCE).expectancy(60), initial="all", state="healthy")
    assert parts[: None if bands else -1].sum() == pytest.approx(gap)


def test_observed_rates_are_events_over_years(ax):
    frame = examples.lives()
    years = (frame[["onset", "exit"]].min(axis=1).clip(60, 70) - 60).sum()
    onsets = (frame["onset"].between(60, 70) & (frame["onset"] < frame["exit"])).sum()
    plot.observed_rates(examples.smoking()[0], origin="healthy", bands=10, ax=ax)
    assert ax.collections[0].get_offsets()[0].tolist() == pytest.approx([65, 1000 * onsets / years])


def test_observed_prevalence_is_the_share_of_the_living(ax):
    alive = examples.lives().query("exit >= 70")
    points = dict(
        plot.observed_prevalence(examples.smoking()[0], bands=10, ax=ax).collections[1].get_offsets().tolist()
    )
    assert points[70] == pytest.approx(100 * (alive["onset"] < 70).mean())


@pytest.mark.parametrize("n", [2, 3, 5])
def test_diagram_has_each_move_and_no_words_overlap(n):
    data = examples.wandering(list(range(1, n + 1)), ["dead"])
    ax = plot.state_diagram(data)
    ax.figure.draw_without_rendering()
    assert [text.get_text() for text in ax.texts[n + 1 :]] == [str(moves) for moves in data.summary().moves.values()]
    boxes = [text.get_window_extent() for text in ax.texts]
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * len(boxes)
    pyplot.close(ax.figure)


def test_lexis_lines_run_through_calendar_time(ax):
    frame = pd.DataFrame({"born": [1930.0], "entry": [1990.0], "onset": [1995.0], "exit": [2002.0], "died": [True]})
    data = ms.Histories.from_onsets(
        frame, entry="entry", exit="exit", died="died", onsets={"ill": "onset"}, birth="born"
    )
    segments = plot.lexis(data, ax=ax).collections[0].get_segments()
    assert np.array(segments).tolist() == [[[1990, 60], [1995, 65]], [[1995, 65], [2002, 72]]]
    assert ax.lines[-1].get_xydata().tolist() == [[2002, 72]]
    panel = plot.lexis(examples.histories().to_panel(5), people=7, ax=Figure().add_subplot())
    assert sum((line.get_xdata() == 0).sum() for line in panel.lines) == 7


def test_a_state_keeps_its_colour_and_settings_are_left_alone():
    fit, table = examples.smoking()
    pyplot.close(pyplot.figure())  # the first figure settles the backend
    before = dict(mpl.rcParams)
    colours = [
        plot.expectancy_bars(table).containers[1][0].get_facecolor(),
        plot.expectancy_by_age(table, state="ill").lines[0].get_color(),
        plot.occupancy(table, profile=REFERENCE).collections[1].get_facecolor()[0],
        plot.contrasts(table.contrast(REFERENCE), state="ill").lines[-1].get_color(),
        plot.decomposition(table, REFERENCE, state="ill").containers[0][0].get_facecolor(),
        plot.hazard_ratios(fit).lines[2].get_color(),
        plot.observed_rates(fit).lines[0].get_color(),
        plot.observed_prevalence(fit).lines[1].get_color(),
        plot.state_diagram(fit).texts[1].get_bbox_patch().get_facecolor(),
        plot.lexis(examples.histories()).lines[1].get_color(),
    ]
    pyplot.close("all")
    assert len(set(map(to_hex, colours))) == 1
    assert dict(mpl.rcParams) == before


@pytest.mark.parametrize("parse_math", [True, False])
def test_labels_stay_text(parse_math):
    states = ["=1+1", "<b>", "$5", "_x", "a|b", "50%", "$5 to $6", "x"]  # eight are also more than the palette has
    with mpl.rc_context({"text.parse_math": parse_math}):
        ax = plot.lexis(examples.wandering(states), ax=Figure().add_subplot())
        assert set(states) <= set(words_drawn(ax))
        ax = plot.hazard_ratios(examples.awkward()[0], ax=Figure().add_subplot())
        assert {"healthy → _$ill$ <i>", "group: $5 to $6 vs #N/A!"} <= set(words_drawn(ax))


def test_refusals(ax):
    fit, table = examples.smoking()
    faults = {
        "takes a LifeTable": lambda: plot.expectancy_bars(fit),
        "takes a Fit": lambda: plot.hazard_ratios(table),
        "takes a contrast": lambda: plot.contrasts(table),
        "the table itself": lambda: plot.expectancy_bars(table.contrast(REFERENCE)),
        "without draws": lambda: plot.expectancy_by_age(table.draws()),
        "profile={'smoker': 0}": lambda: plot.occupancy(table),
        "Did you mean 'ill'": lambda: plot.expectancy_by_age(table, state="il"),
        "Did you mean 'smoker'": lambda: plot.hazard_ratios(fit, terms="smokr"),
        "one state": lambda: plot.decomposition(table, REFERENCE, state=["ill", "total"], bands=5),
        "more ages": lambda: plot.occupancy(table, 90, profile=REFERENCE),
        "follows people": lambda: plot.lexis(fit),
        "one matplotlib Axes": lambda: plot.state_diagram(fit, ax=[ax]),
    }
    for message, fault in faults.items():
        with pytest.raises(ms.ModelError, match=message):
            fault()
    assert not pyplot.get_fignums()
