"""The introductory notebooks' pictures show what they are given."""

import re
from itertools import pairwise
from pathlib import Path
from types import SimpleNamespace

import matplotlib.pyplot as plt
import nbformat
import numpy as np
import pytest

import bsplan
from bsplan.radio.capacity import capacity_bps
from bsplan_extras.illustrations import curves, future, maps, overview


@pytest.fixture(autouse=True)
def no_window():
    plt.switch_backend("agg")
    yield
    plt.close("all")


@pytest.mark.parametrize(
    ("max_power_mw", "power_mw"), [(10, [10, 5, 0.05]), ([40_000, 100, 100], [40_000, 100, 0.5])]
)
def test_a_design_shows_its_sinr_and_crosses_out_silent_stations(max_power_mw, power_mw):
    scenario = bsplan.Scenario.paper(3, cell_m=100, max_power_mw=max_power_mw)
    positions, power_mw = np.array([(100.0, 100), (500, 500), (900, 900)]), np.array(power_mw)
    gain_db = bsplan.ShadowedChannel(scenario)(positions)
    maps.designs(scenario, {"A design": (positions, power_mw, gain_db)})

    image, triangles, crosses = plt.gcf().axes[0].collections
    sinr = 2 ** (capacity_bps(scenario, gain_db, power_mw).max(axis=0) / scenario.bandwidth_hz) - 1
    np.testing.assert_allclose(image.get_array().ravel(), 10 * np.log10(sinr), atol=1e-6)
    np.testing.assert_array_equal(triangles.get_offsets(), positions[:2])
    np.testing.assert_array_equal(crosses.get_offsets(), positions[2:])


@pytest.mark.parametrize("max_power_mw", [40.0, np.array([10.0, 40.0])])
def test_the_scale_of_powers_reaches_the_largest_maximum(max_power_mw):
    curves.race({"nested": np.arange(3.0)}, {"nested": np.array([10.0, 20.0])}, max_power_mw)
    assert plt.gcf().axes[1].images[0].get_clim() == (0, 40)


def test_no_curve_is_left_out_however_many_there_are():
    curves.histories({label: np.arange(3.0) for label in "abcde"})
    assert [line.get_label() for line in plt.gca().lines] == list("abcde")


def test_the_overview_draws_each_mean_against_simulations_counted_from_one():
    overview.results({"Title": {"recombined": np.array([[1.0, 2, 3], [3, 6, 9]])}})
    (line,) = plt.gcf().axes[0].lines
    np.testing.assert_array_equal(line.get_xydata(), [(1, 2), (2, 4), (3, 6)])


def test_the_code_beside_each_algorithm_is_that_of_the_next_cell():
    notebook = nbformat.read(Path(__file__).parents[2] / "notebooks/03_nested_algorithm.ipynb", 4)
    listings = [pair for pair in pairwise(notebook.cells) if "| The code |" in pair[0].source]
    assert len(listings) == 2
    for words, code in listings:
        quoted = re.findall(r"`([^`]+)` \|$", words.source, re.MULTILINE)
        assert quoted and [line for line in quoted if line not in code.source] == []


def test_leads_are_paired_by_trial():
    values = {"Rule": [10, 50, 90], "Search": [11, 52, 93]}
    future.leads(
        {k: [SimpleNamespace(value=v) for v in each] for k, each in values.items()}, "rate"
    )
    (axes,) = plt.gcf().axes
    assert axes.get_yticklabels()[0].get_text() == "Search − Rule"
    assert axes.texts[0].get_text() == "+2.0 (-0.5 to +4.5)"  # 2 ± 4.303 / sqrt(3)


def test_a_beams_arrow_runs_clockwise_from_north_and_a_silent_station_has_none():
    scenario = bsplan.Scenario.paper(3, cell_m=100)
    positions = np.array([(100.0, 100), (500, 500), (900, 900)])
    design = positions, np.array([10.0, 0, 10]), bsplan.ShadowedChannel(scenario)(positions)
    future.beams(scenario, {"A design": design}, [np.array([0.0, 45, 90])])
    arrows = plt.gcf().axes[0].collections[-1]
    np.testing.assert_allclose(np.c_[arrows.U, arrows.V], [(0, 1), (1, 0)], atol=1e-12)
