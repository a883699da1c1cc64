"""What a user's own objective can offer to `reuse`, and ask of it."""

import numpy as np
import pytest

import bsplan
from bsplan import Box, Objective, Scenario, ShadowedChannel, Sites, Study
from bsplan.radio.capacity import capacity_bps
from bsplan.radio.scenario import grid
from bsplan_extras.objectives import Utility, smooth_value_and_gradient
from bsplan_extras.objectives.utility import Tabulated
from bsplan_extras.reuse import Reuse
from bsplan_extras.search import screening
from bsplan_extras.search.layouts import Layout

RECEIVERS = grid((0, 0), (600, 600), 60.0)
SCENARIO = Scenario(RECEIVERS, [Box((0, 0), (600, 600))] * 3)


class Counted(Objective):
    calls = 0

    def __call__(self, scenario, gain_db, power_mw):
        Counted.calls += 1
        return super().__call__(scenario, gain_db, power_mw)


class Rate(Utility):
    def utility(self, sinr_db):
        return 20 * np.log2(1 + 10 ** (sinr_db / 10))


class Dials(Objective):
    """The best `dial` is a tenth of its station's x, and the best `knob` is -1."""

    variables = {"dial": (0, 60), "knob": (-3, 4)}  # noqa: RUF012

    def __call__(self, scenario, gain_db, power_mw, *, positions, dial, knob):
        misses = np.sum((dial - positions[:, 0] / 10) ** 2) + np.sum((knob + 1) ** 2)
        return super().__call__(scenario, gain_db, power_mw) - misses


def run(objective, budget=4, **options):
    return bsplan.optimize(
        SCENARIO, ShadowedChannel(SCENARIO), "reuse", budget, 0, objective=objective, **options
    )


@pytest.mark.parametrize("name", ["sum_rate", "shared_rate"])
def test_an_objective_that_is_a_named_one_in_disguise_gets_its_design_in_few_calls(name):
    class Disguised(Objective):
        def __call__(self, scenario, gain_db, power_mw):
            return 3 * Counted(name)(scenario, gain_db, power_mw) + 5

    Counted.calls = 0
    assert run(Disguised()).value == pytest.approx(3 * run(name).value + 5)
    assert Counted.calls < 300


def test_the_objective_overrules_its_screen_where_the_two_part():
    class Limited(Objective):
        def __call__(self, scenario, gain_db, power_mw):
            return super().__call__(scenario, gain_db, power_mw) - 1e3 * max(0, sum(power_mw) - 4)

    class Offered(Limited):
        screen_with = "sum_rate"

    for objective in (Limited(), Offered()):
        assert 2 < run(objective).power_mw.sum() <= 4.01


def test_a_plan_that_moved_no_station_is_not_shown_as_silence():
    class PerWatt(Objective):
        def __call__(self, scenario, gain_db, power_mw):
            return super().__call__(scenario, gain_db, power_mw) / float(sum(power_mw))

    class Still(Reuse):
        def plan(self, options, rng):
            return Layout(np.arange(3), np.zeros(3))

    result = bsplan.optimize(SCENARIO, ShadowedChannel(SCENARIO), Still, 2, objective=PerWatt())
    assert result.power_mw.any()


def test_an_unknown_screen_is_refused():
    class Odd(Counted):
        screen_with = "sumrate"

    with pytest.raises(ValueError, match=r"Odd\.screen_with.*sum_rate"):
        Study(SCENARIO, objective=Odd())


def test_a_utility_is_the_weighted_mean_over_best_servers():
    rng = np.random.default_rng(0)
    gain_db, power_mw = rng.uniform(-130, -70, (3, 100)), np.array([10, 0, 2.0])
    gain_db[:, 0], weights = -np.inf, rng.random(100)
    expected = np.average(capacity_bps(SCENARIO, gain_db, power_mw).max(0) / 1e6, weights=weights)
    assert Rate(weights=weights)(SCENARIO, gain_db, power_mw) == pytest.approx(expected)


def test_the_compiled_table_and_the_gradient_of_a_utility_agree_with_plain_versions():
    rng, scorer = np.random.default_rng(1), Tabulated(SCENARIO, Rate())
    snr, share = 10 ** rng.uniform(-12, 14, (9, 100)), np.array([0.5, 0.1, 0.0])
    snr[:, 0] = 0.0
    goal, single = screening.CompiledObjective.of(scorer, scorer.weights), screening.as_single(snr)
    others = screening.background(goal, single, np.arange(3), share)
    plain = screening.plain_values_with(scorer, share[:, None] * snr[:3], snr[3:], 0.3)
    assert screening.values_with(goal, others, single[3:], 0.3) == pytest.approx(plain, rel=1e-3)

    snr, share = 10 ** rng.uniform(-1, 3, (3, 100)), np.array([0.5, 0.1, 0.9])
    value, gradient = smooth_value_and_gradient(scorer, snr, share)
    nudged = [smooth_value_and_gradient(scorer, snr, share + step)[0] for step in 1e-8 * np.eye(3)]
    assert gradient == pytest.approx((np.array(nudged) - value) / 1e-8, rel=1e-3)


def test_a_utility_does_as_well_as_the_same_objective_built_in():
    sites = np.random.default_rng(0).uniform(0, 600, (40, 2))
    values = []
    for objective in (Rate(), "best_server"):
        study = Study(SCENARIO, objective=objective)
        study.add_maps(sites, ShadowedChannel(SCENARIO)(sites))
        values.append(study.result().value)
    assert values[0] == pytest.approx(values[1], rel=0.002)


@pytest.mark.parametrize("returned", [lambda x: 1.0, lambda x: np.where(x < -90, -np.inf, x)])
def test_a_utility_must_be_finite_at_every_sinr(returned):
    class Odd(Utility):
        def utility(self, sinr_db):
            return returned(sinr_db)

    with pytest.raises(ValueError, match=r"Odd\.utility returns must be a finite number for each"):
        Study(SCENARIO, objective=Odd())


def test_variables_are_searched_and_an_interruption_changes_nothing(tmp_path):
    channel, whole = ShadowedChannel(SCENARIO), run(Dials(), 3, simulator_error_db=2)
    assert whole.variables["dial"] == pytest.approx(whole.positions[:, 0] / 10, abs=0.3)
    assert whole.variables["knob"] == pytest.approx([-1] * 3, abs=0.05)
    keywords = {"positions": whole.positions, **whole.variables}
    assert whole.value == pytest.approx(
        Dials()(SCENARIO, whole.gain_db, whole.power_mw, **keywords)
    )
    assert whole.forecast[0] == pytest.approx(whole.value, rel=0.1)
    for budget in (1, 2, 3):
        study = Study(SCENARIO, objective=Dials(), path=tmp_path, simulator_error_db=2)
        resumed = study.run(channel, budget)
    assert resumed.history.tolist() == whole.history.tolist()


def test_a_limit_on_positions_is_kept():
    class Huddled(Objective):
        def __call__(self, scenario, gain_db, power_mw, *, positions):
            excess_m = max(0, np.ptp(positions, axis=0).max() - 150)
            return super().__call__(scenario, gain_db, power_mw) - 10 * excess_m

    assert np.ptp(run(Huddled(), 6).positions, axis=0).max() <= 151


def test_variables_with_antennas_are_refused():
    with pytest.raises(ValueError, match=r"Dials takes positions or variables.*antennas"):
        Study(Scenario(RECEIVERS, [Sites([(0, 0)])]), objective=Dials(), antennas=bsplan.Sectors())
