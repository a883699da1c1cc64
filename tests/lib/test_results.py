"""Stored trials: their format, and that unlike settings are never mixed or overwritten."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bsplan import cli
from bsplan.experiment import protocol, sweep, tables
from bsplan.experiment.stats import mean_band, of_means
from bsplan.methods.settings import Settings
from bsplan.plots import paper

TRIALS = protocol.trials(
    protocol.PAPER_METHODS, range(3), Settings(engine="fast", inner_steps=6), n_tx=4, budget=10
)


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    return sweep.run(TRIALS, tmp_path_factory.mktemp("cache"), workers=1, progress=False)


@pytest.fixture
def stored(tmp_path, outcomes):
    tables.save(tmp_path, "small", TRIALS, outcomes, "custom", 0)
    return tmp_path


def test_a_table_gives_back_its_trials(stored, outcomes):
    table = tables.load(stored)
    assert [tables.trial_of(row) for _, row in table.iterrows()] == TRIALS
    expected = [o["mbps"] for t, o in zip(TRIALS, outcomes, strict=True) if t.method == "pure"]
    np.testing.assert_allclose(tables.curves(table, method="pure"), expected, atol=5e-5)


def test_a_later_format_or_a_damaged_table_is_refused(stored):
    path = stored / "trials_small.csv.gz"
    pd.read_csv(path).assign(format_version=2).to_csv(path, index=False)
    with pytest.raises(ValueError, match="format version 2"):
        tables.load(stored)
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(ValueError, match=r"trials_small\.csv\.gz is not a table"):
        tables.load(stored)


@pytest.mark.parametrize("out", [".", "paper"])
def test_a_quick_run_never_overwrites_full_scale_results(tmp_path, outcomes, capsys, out):
    tables.save(tmp_path / "paper", "small", TRIALS, outcomes, "paper", 0)
    before = sorted(tmp_path.rglob("*"))
    assert cli.main(["reproduce", "--out", str(tmp_path / out)]) == 2
    assert "must not overwrite" in capsys.readouterr().err
    assert sorted(tmp_path.rglob("*")) == before


def test_a_damaged_record_is_named_and_its_table_is_not_replaced(stored, outcomes):
    (stored / "trials_small.json").write_text("<<<<<<< HEAD")
    assert not tables.matches_record(stored / "trials_small.csv.gz")
    with pytest.raises(ValueError, match=r"trials_small\.json is damaged"):
        tables.save(stored, "small", TRIALS, outcomes, "custom", 0)


def test_results_that_cannot_be_compared_are_refused(stored):
    table = tables.load(stored)
    with pytest.raises(ValueError, match="mix budget"):
        protocol.Curves(pd.concat([table, table.assign(error_db=2, budget=9)]))
    with pytest.raises(ValueError, match="different seeds"):
        protocol.Curves(pd.concat([table, table.assign(error_db=2, seed=table["seed"] + 1)]))


def test_intervals_agree_with_scipy():
    rng = np.random.default_rng(0)
    a = rng.normal(100, 8, 100)
    b = a + rng.normal(10, 2, 100)
    assert mean_band(a)[1:] == pytest.approx(stats.ttest_1samp(a, 0).confidence_interval())
    expected = stats.bootstrap(
        (a, b), lambda a, b, axis: b.mean(axis) / a.mean(axis), paired=True, rng=rng
    ).confidence_interval
    ours = of_means(lambda a, b: b / a, a, b)
    assert ours == pytest.approx((b.mean() / a.mean(), *expected), abs=5e-4)


def small(folder, name, names=("random", "regular"), seeds=range(2), options=(), **world):
    options = {"engine": "fast", "inner_steps": 1} | dict(options)
    trials = protocol.trials(
        names, seeds, options, **{"n_tx": 2, "cell_m": 250, "budget": 9} | world
    )
    outcomes = sweep.run(trials, folder / "cache", workers=1, progress=False)
    return tables.save(folder, name, trials, outcomes, "custom", 0)


OTHER_SETTINGS = [
    ("correlation_m", {"correlation_m": 400}),
    ("path_loss_index", {"path_loss_index": 3.5}),
    ("max_power_mw", {"max_power_mw": [10, 5]}),
    ("objective", {"objective": "coverage"}),
    ("channel", {"channel": "bsplan:ShadowedChannel"}),
    ("power_scale", {"options": {"power_scale": "dbm"}}),
    ("hexagon_spacing_m", {"options": {"hexagon_spacing_m": 100}}),
    ("kernel", {"options": {"kernel": "matern52"}}),
]


@pytest.mark.parametrize(("name", "other"), OTHER_SETTINGS, ids=lambda each: str(each)[:20])
def test_another_setting_neither_replaces_a_table_nor_joins_its_curve(tmp_path, name, other):
    small(tmp_path, "first")
    before = (tmp_path / "trials_first.csv.gz").read_bytes()
    with pytest.raises(ValueError, match=f"must not replace: .*{name} was"):
        small(tmp_path, "first", **other)
    assert (tmp_path / "trials_first.csv.gz").read_bytes() == before
    small(tmp_path, "second", error_db=10, **other)
    with pytest.raises(ValueError, match=f"mix {name}"):
        protocol.Curves(tables.load(tmp_path))


def test_the_same_setting_replaces_its_own_table_but_may_not_lose_a_curve(tmp_path):
    small(tmp_path, "own")
    small(tmp_path, "own", ["random", "regular", "pure"], range(3))
    assert len(tables.load(tmp_path)) == 9
    with pytest.raises(ValueError, match="method was"):
        small(tmp_path, "own")


def test_the_kind_of_error_matters_only_where_there_is_error(tmp_path):
    small(tmp_path, "e0")
    small(tmp_path, "e4", error_db=4, error_correlation_m=50)
    assert protocol.Curves(tables.load(tmp_path)).errors_db(2) == [0, 4]
    small(tmp_path, "e8", error_db=8)
    with pytest.raises(ValueError, match="mix error_correlation_m"):
        protocol.Curves(tables.load(tmp_path))


def test_the_figure_against_stations_has_each_mean_and_owns_up_to_unlike_settings(tmp_path):
    found = [small(tmp_path, f"n{n_tx}", n_tx=n_tx) for n_tx in (2, 3)]
    found.append(small(tmp_path, "n5", ["random"], n_tx=5, shadowing_db=3))
    figure = paper.against_stations(protocol.Curves(tables.load(tmp_path)))
    random, hexagon = figure.axes[0].lines
    means = [each.query("method == 'random'")["mbps_9"].mean() for each in found]
    np.testing.assert_allclose(random.get_xydata(), np.column_stack([[2, 3, 5], means]))
    assert list(hexagon.get_xdata()) == [2, 3]
    assert figure.get_suptitle().endswith("differ in shadowing_db")
    plt.close("all")


def test_the_figures_draw_what_they_find_and_quote_the_paper_only_on_its_setting(tmp_path):
    small(tmp_path, "n7", n_tx=7, cell_m=20)
    small(tmp_path, "n19", ["random"], n_tx=19, budget=58)
    small(tmp_path / "papers", "n7", ["random"], n_tx=7, cell_m=20, budget=58)
    data, papers = (protocol.Curves(tables.load(tmp_path / each)) for each in (".", "papers"))
    assert (data.departures(7), data.departures(19)) == ({"budget": 9}, {"cell_m": 250})
    panels = paper.against_steps(data, data.station_counts).axes
    assert [[line.get_label() for line in axes.lines] for axes in panels] == [
        ["Random search", "Hexagon + power BO"],
        ["Random search"],
    ]
    assert [text.get_text() for text in paper.against_steps(papers, [7]).axes[0].texts] == ["72.1"]
    plt.close("all")
