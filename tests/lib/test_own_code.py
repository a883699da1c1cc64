"""A researcher's own method, objective, acquisition and channel, and per-station power bounds."""

import sys
from dataclasses import dataclass

import numpy as np
import pytest

import bsplan
from bsplan import Box, Scenario, ShadowedChannel, Sites, bo
from bsplan.bo.search import Cube
from bsplan.methods import METHODS
from bsplan.methods.nested import plain_nested
from bsplan.methods.settings import Settings
from bsplan.radio import capacity
from bsplan.radio.objectives import BoundObjective
from bsplan.radio.scenario import grid

QUICK = {"engine": "fast", "n_init": 3, "n_candidates": 16, "inner_steps": 3}
RECEIVERS = grid((0, 0), (600, 600), 100)
WEST, EAST = Box((0, 0), (300, 600)), Box((300, 0), (600, 600))
PAIR = Scenario(RECEIVERS, [WEST, EAST])


class Scatter(bsplan.Method):
    def choose_positions(self, rng):
        return [rng.uniform(box.lower, box.upper) for box in self.scenario.regions]

    def choose_power_mw(self, gain_db, rng):
        return [self.scenario.max_power_mw] * self.scenario.n_tx


class NearTheBest(bsplan.Method):
    def choose_positions(self, rng):
        if not self.history:
            return [(100, 300), (500, 300)]
        best = max(self.history, key=lambda seen: seen.value)
        return np.clip(
            best.positions + rng.normal(0, 30, (2, 2)), [(0, 0), (301, 0)], [(300, 600), (600, 600)]
        )


class Quiet(bsplan.Objective):
    """Wants the first station at 2 mW and the second at 7, whatever the maps."""

    def __call__(self, scenario, gain_db, power_mw):
        assert gain_db.shape == (scenario.n_tx, scenario.n_rx)
        return -abs(power_mw[0] - 2) - abs(power_mw[1] - 7)


def test_an_own_method_gets_the_best_of_its_own_designs():
    channel, asked = ShadowedChannel(PAIR), []
    result = bsplan.optimize(PAIR, lambda p: asked.append(p) or channel(p), Scatter, 6)
    values = [capacity.throughput_mbps(PAIR, channel(p), np.full(2, 10.0)) for p in asked]
    assert result.history == pytest.approx(np.maximum.accumulate(values))
    assert np.array_equal(result.positions, asked[np.argmax(values)])


def test_a_method_without_powers_gets_the_inner_loop_and_resumes(tmp_path):
    channel = ShadowedChannel(PAIR)
    whole = bsplan.optimize(PAIR, channel, NearTheBest, 6, **QUICK)
    nested = bsplan.Study(PAIR, "nested", **QUICK)
    nested.ask()
    nested.tell(channel([(100, 300), (500, 300)]))
    assert whole.history[0] == nested.result().value
    bsplan.optimize(PAIR, channel, NearTheBest, 3, path=tmp_path, **QUICK)
    resumed = bsplan.optimize(PAIR, channel, NearTheBest, 6, path=tmp_path, **QUICK)
    assert np.array_equal(resumed.history, whole.history)
    with pytest.raises(ValueError, match=r"method \('NearTheBest', now 'Scatter'\)"):
        bsplan.Study(PAIR, Scatter, path=tmp_path, **QUICK)


def test_a_method_owns_its_options(tmp_path):
    @dataclass(frozen=True)
    class Options(Settings):
        y_m: float = 300.0

    class Row(Scatter):
        options = Options

        def choose_positions(self, rng):
            return [(100, self.settings.y_m), (500, self.settings.y_m)]

    assert bsplan.Study(PAIR, Row, y_m=50, path=tmp_path).ask()[:, 1].tolist() == [50, 50]
    with pytest.raises(ValueError, match=r"y_m \(50, now 300"):
        bsplan.Study(PAIR, Row, path=tmp_path)
    with pytest.raises(ValueError, match="Unknown option 'y_m'"):
        bsplan.Study(PAIR, "nested", y_m=50)


@pytest.mark.parametrize(
    ("positions", "power_mw", "message"),
    [
        ([(400, 9), (500, 9)], [1, 1], "Stray put station 0 at.*outside its region"),
        ([(9, 9), (550, 550)], [1, 1], "Stray put station 1 at.*inside the excluded"),
        ([(300, 9), (300, 9)], [1, 1], "Stray put two stations in one place"),
        ([(9, 9)], [1, 1], "Stray chose as positions has shape"),
        ([(9, np.nan), (500, 9)], [1, 1], "Stray chose as positions must be finite"),
        ([(9, 9), (500, 9)], [1, 10.1], "Stray gave station 1 a power of 10.1 mW"),
        ([(9, 9), (500, 9)], [0.4, 1], "Stray gave station 0.*from 0.5 to 10 mW"),
        ([(9, 9), (500, 9)], [np.nan, 1], "Stray gave station 0 a power of nan"),
        ([(9, 9), (500, 9)], 3, "Stray chose as powers has shape"),
    ],
)
def test_a_method_that_breaks_a_rule_is_named(positions, power_mw, message):
    class Stray(bsplan.Method):
        def choose_positions(self, rng):
            return positions

        def choose_power_mw(self, gain_db, rng):
            return power_mw

    zone = Box((500, 500), (600, 600))
    scenario = Scenario(RECEIVERS, PAIR.regions, excluded=[zone], min_power_mw=[0.5, 0])
    with pytest.raises(ValueError, match=message) as caught:
        bsplan.optimize(scenario, ShadowedChannel(scenario), Stray, 2)
    assert caught.value.study.n_simulations == ("power" in message or "gave" in message)


def test_a_method_that_repeats_known_sites_cannot_hang_a_study():
    class Stuck(Scatter):
        def choose_positions(self, rng):
            return [(5, 5)]

    scenario = Scenario(RECEIVERS, [Sites([(5, 5), (9, 9)])])
    study = bsplan.Study(scenario, Stuck)
    assert study.run(ShadowedChannel(scenario), 4).n_simulations == 4
    assert study.ask().shape == (0, 2)


def test_an_own_method_is_kept_off_invalid_spots():
    study = bsplan.Study(PAIR, NearTheBest)
    study.mark_invalid((100, 300), radius_m=50)
    assert np.linalg.norm(study.ask()[0] - (100, 300)) > 50


@pytest.mark.parametrize("method", METHODS)
def test_every_method_maximises_an_own_objective(method):
    options = {"engine": "fast", "inner_steps": 12}
    result = bsplan.optimize(PAIR, ShadowedChannel(PAIR), method, 12, objective=Quiet(), **options)
    assert result.objective == "Quiet"
    assert result.value == pytest.approx(Quiet()(PAIR, result.gain_db, result.power_mw))
    assert result.value >= {"placement": -11, "random": -4, "pure": -4}.get(method, -1.5)


def test_an_own_objective_may_build_on_a_named_one():
    class Doubled(bsplan.Objective):
        def __call__(self, scenario, gain_db, power_mw):
            return 2 * super().__call__(scenario, gain_db, power_mw)

    result = bsplan.optimize(PAIR, ShadowedChannel(PAIR), "random", 3, objective=Doubled)
    assert result.value == pytest.approx(2 * result.throughput_mbps)


@pytest.mark.parametrize("returned", [np.nan, None, np.ones(2)])
def test_an_objective_that_returns_no_number_is_named(returned):
    class Broken(bsplan.Objective):
        def __call__(self, scenario, gain_db, power_mw):
            return returned

    with pytest.raises(ValueError, match="objective Broken returns must be a finite number"):
        bsplan.optimize(PAIR, ShadowedChannel(PAIR), "random", 1, objective=Broken())


@pytest.mark.parametrize("engine", bo.ENGINES)
def test_an_own_acquisition_is_climbed_on_the_gp_in_the_objectives_units(engine):
    x = np.linspace(0, 1, 9)[:, None]
    y, seen = 500 - 100 * (x[:, 0] - 0.3) ** 2, []

    def chosen(acquisition):
        search = bo.Search(engine=engine, n_candidates=4, acquisition=acquisition)
        return bo.next_point(x, y, Cube(1), search, np.random.default_rng(0))[0]

    assert chosen(lambda mean, sd, best: seen.append((mean, best)) or mean) == pytest.approx(
        0.3, abs=0.02
    )
    assert chosen(lambda mean, sd, best: -mean) == pytest.approx(1.0)
    assert seen[0][1] == y.max()
    assert (seen[0][0] > 440).all()
    with pytest.raises(
        ValueError, match="acquisition function <lambda> returns must be one number"
    ):
        chosen(lambda mean, sd, best: 1.0)


def test_an_own_acquisition_reaches_both_loops():
    bests = set()

    def upper_bound(mean, sd, best):
        bests.add((sys._getframe(1).f_locals["points"].shape[1], best))
        return mean + 2 * sd

    bsplan.optimize(PAIR, ShadowedChannel(PAIR), "nested", 4, acquisition=upper_bound, **QUICK)
    assert {n_dims for n_dims, _ in bests} == {2, 4}


@pytest.mark.parametrize("power_scale", ["mw", "dbm"])
@pytest.mark.parametrize("method", METHODS)
def test_every_method_obeys_each_stations_power_bounds(method, power_scale):
    least, most = [40_000, 0, 3.3], [40_000, 7.7, 1000]
    regions = [Sites((300, 300)), WEST, EAST]
    scenario = Scenario(RECEIVERS, regions, most, min_power_mw=least)
    channel = ShadowedChannel(scenario)
    result = bsplan.optimize(scenario, channel, method, 6, power_scale=power_scale, **QUICK)
    for design in result.designs:
        assert design.power_mw[0] == 40_000
        assert (design.power_mw >= least).all()
        assert (design.power_mw <= most).all()
    plain = capacity.throughput_mbps(scenario, channel(result.positions), result.power_mw)
    assert result.value == pytest.approx(plain, rel=1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_all_powers_may_be_fixed(method):
    scenario = Scenario(RECEIVERS, [WEST, EAST], [3, 5], min_power_mw=[3, 5])
    result = bsplan.optimize(scenario, ShadowedChannel(scenario), method, 5, **QUICK)
    assert result.power_mw.tolist() == [3, 5]


@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        ({"max_power_mw": [1, 2, 3]}, "3 values for 2 stations"),
        ({"max_power_mw": [1, 0]}, "max_power_mw must be above 0"),
        ({"min_power_mw": -1}, "min_power_mw must be at least 0"),
        ({"min_power_mw": [1, 11]}, "Station 1 has a min_power_mw above"),
    ],
)
def test_bad_power_bounds_are_refused(bounds, message):
    with pytest.raises(ValueError, match=message):
        Scenario(RECEIVERS, PAIR.regions, **bounds)


@pytest.mark.parametrize("range_db", [40, 150])
def test_random_powers_in_db_are_uniform_over_the_range(range_db):
    scenario = Scenario([(0, 0)], [WEST] * 200)
    options = {"power_scale": "dbm", "power_range_db": range_db}
    result = bsplan.optimize(scenario, ShadowedChannel(scenario), "random", 1, **options)
    below_db = np.sort(10 * np.log10(10 / result.power_mw))
    assert np.abs(below_db / range_db - np.linspace(0, 1, 200)).max() < 0.12
    with pytest.raises(ValueError, match='add power_scale="dbm"'):
        bsplan.Study(scenario, "random", power_range_db=150)


@pytest.mark.parametrize("seed", range(3))
def test_the_plain_algorithm_2_equals_the_study_to_the_last_bit(seed):
    scorer, channel = BoundObjective(PAIR, bsplan.Objective()), ShadowedChannel(PAIR, seed)
    positions, power_mw = plain_nested(scorer, channel, 8, Settings(**QUICK), seed)
    result = bsplan.optimize(PAIR, channel, "nested", 8, seed, **QUICK)
    assert np.array_equal(result.positions, positions)
    assert np.array_equal(result.power_mw, power_mw)


@pytest.mark.parametrize("seed", range(5))
def test_the_tuned_routines_equal_their_plain_versions(seed):
    rng = np.random.default_rng(seed)
    scenario = Scenario(RECEIVERS, [WEST] * (1 + 3 * seed), rng.uniform(1, 50, 1 + 3 * seed))
    channel, positions = ShadowedChannel(scenario, seed), rng.uniform(0, 600, (scenario.n_tx, 2))
    gain_db, power_mw = channel(positions), rng.random(scenario.n_tx) * scenario.max_power_mw
    plain = capacity.throughput_mbps(scenario, gain_db, power_mw)
    assert bsplan.throughput(scenario, gain_db, power_mw) == pytest.approx(plain, rel=1e-10)
    assert np.array_equal(
        channel.shadowing_db(positions)[0], channel.plain_shadowing_db(positions[0])
    )
