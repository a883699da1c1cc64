"""A researcher's own engine, kernel and variables, and the paper's heights and channels."""

import json
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

import bsplan
from bsplan import Box, Scenario, ShadowedChannel, Sites, bo
from bsplan.experiment import protocol, sweep, tables
from bsplan.experiment.trial import Trial
from bsplan.methods import base
from bsplan.methods.settings import Settings
from bsplan.radio import capacity
from bsplan.radio.ground import Ground
from bsplan.radio.objectives import BoundObjective
from bsplan.radio.scenario import grid

QUICK = {"engine": "fast", "n_init": 3, "n_candidates": 16, "inner_steps": 3}
RECEIVERS = grid((0, 0), (600, 600), 100)
PAIR = Scenario(RECEIVERS, [Box((0, 0), (300, 600)), Box((300, 0), (600, 600))])


class Always(bsplan.Engine):
    def __init__(self, level=0.25):
        self.level = level

    def suggest(self, x, y, rng):
        return np.full(x.shape[1], self.level)


class Aim(bsplan.Objective):
    """Wants each station's angle at a tenth of its y."""

    variables = {"angle_deg": (-10, 70)}  # noqa: RUF012

    def __call__(self, scenario, gain_db, power_mw, *, positions, angle_deg):
        return -np.abs(angle_deg - positions[:, 1] / 10).sum()


class Scatter(bsplan.Method):
    def choose_positions(self, rng):
        return [rng.uniform(box.lower, box.upper) for box in self.scenario.regions]

    def choose_power_mw(self, gain_db, rng):
        return [2.0, 3.0]


def rational_quadratic(n_dims):
    import gpytorch

    return gpytorch.kernels.RQKernel()


def asked_by(scenario, budget, **options):
    channel, asked = ShadowedChannel(scenario), []
    bsplan.optimize(
        scenario, lambda p: asked.append(p) or channel(p), "placement", budget, n_init=2, **options
    )
    return asked


@pytest.mark.parametrize("engine", [Always(), Always, f"{__name__}:Always"])
def test_an_own_engine_chooses_the_positions_and_never_repeats_them(engine):
    *_, third, fourth = asked_by(PAIR, 4, engine=engine)
    assert third.tolist() == [[75, 150], [375, 150]]
    assert 0 < np.abs(fourth - third).max() < 40


def test_an_own_inner_engine_chooses_the_powers():
    class Quarter(bsplan.Objective):
        def __call__(self, scenario, gain_db, power_mw):
            return -np.abs(power_mw - 2.5).sum()

    options = {"objective": Quarter, "inner_engine": Always, "inner_steps": 1}
    assert bsplan.optimize(PAIR, ShadowedChannel(PAIR), "regular", **options).value == 0


def test_a_suggestion_is_moved_to_the_nearest_open_place():
    zone = Box((50, 100), (90, 200))
    scenario = Scenario(RECEIVERS, PAIR.regions, excluded=[zone])
    moved, kept = asked_by(scenario, 3, engine=Always)[-1]
    assert not zone.contains(moved)
    assert np.linalg.norm(moved - (75, 150)) < 30
    assert kept.tolist() == [375, 150]


def test_a_stubborn_engine_simulates_each_listed_site_once_and_stops():
    sites = Sites([(x, 300) for x in range(0, 700, 100)])
    asked = np.vstack(asked_by(Scenario(RECEIVERS, [sites] * 2), 20, engine=Always))
    assert sorted(asked[:, 0]) == list(range(0, 700, 100))


@pytest.mark.parametrize(
    ("point", "message"),
    [([0.5], "has shape"), ([2, 0, 0, 0], "not in the unit"), ([np.nan] * 4, "not in the unit")],
)
def test_a_bad_suggestion_names_its_engine(point, message):
    class Wild(bsplan.Engine):
        def suggest(self, x, y, rng):
            return point

    with pytest.raises(ValueError, match=f"engine Wild suggests.*{message}"):
        asked_by(PAIR, 3, engine=Wild)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"engine": bsplan.Engine}, "must define suggest"),
        ({"inner_engine": len}, "Unknown engine"),
        ({"engine": "fast", "kernel": rational_quadratic}, "needs BoTorch"),
        ({"kernel": 3}, "Unknown kernel"),
    ],
)
def test_a_bad_engine_or_kernel_is_refused_before_any_simulation(options, message):
    with pytest.raises(ValueError, match=message):
        bsplan.Study(PAIR, "nested", **options)


def test_a_named_engine_also_suggests():
    x = np.linspace(0, 1, 6)[:, None]
    point = bo.BoTorch().suggest(x, -((x[:, 0] - 0.3) ** 2), np.random.default_rng(0))
    assert point == pytest.approx([0.3], abs=0.03)


def test_an_own_kernel_is_fitted_like_the_same_one_built_in():
    import gpytorch

    rng, shared = np.random.default_rng(0), gpytorch.kernels.MaternKernel()
    x, points = rng.random((15, 2)), rng.random((5, 2))
    y = np.sin(5 * x[:, 0]) + x[:, 1] + rng.normal(0, 0.2, 15)
    own, named = (bo.fit(x, y, bo.Search(kernel)) for kernel in (lambda _: shared, "matern52"))
    np.testing.assert_allclose(own.posterior(points), named.posterior(points), atol=2e-3)
    assert shared.raw_lengthscale.item() == 0


def test_an_own_kernel_serves_the_loops_that_run_on_botorch():
    def n_dims_seen(**options):
        seen = set()
        options |= {"kernel": lambda n: seen.add(n) or rational_quadratic(n), "inner_steps": 1}
        bsplan.optimize(PAIR, ShadowedChannel(PAIR), "nested", 3, n_init=2, **options)
        return seen

    assert n_dims_seen() == {4}
    assert n_dims_seen(inner_engine="botorch") == {2, 4}


def test_botorch_gives_the_same_on_threads_as_alone():
    def run(seed):
        rng = np.random.default_rng(seed)
        return bo.maximise(lambda p: np.sin(5 * p).sum(), 3, 4, bo.Search(), rng)[0].tolist()

    alone, interval = [run(seed) for seed in range(3)], sys.getswitchinterval()
    sys.setswitchinterval(1e-4)
    try:
        with ThreadPoolExecutor(3) as threads:
            assert list(threads.map(run, range(3))) == alone
    finally:
        sys.setswitchinterval(interval)


@pytest.mark.parametrize("method", [*protocol.PAPER_METHODS, Scatter])
def test_every_method_searches_an_objectives_variables(method):
    options = {"engine": "fast", "inner_steps": 20, "objective": Aim}
    budget = 300 if method == "random" else 20
    result = bsplan.optimize(PAIR, ShadowedChannel(PAIR), method, budget, **options)
    angle_deg = result.variables["angle_deg"]
    assert result.value == -np.abs(angle_deg - result.positions[:, 1] / 10).sum()
    assert result.value > (-15 if method in ("pure", "random") else -6)
    held = {"placement": [10, 10], Scatter: [2, 3]}
    assert result.power_mw.tolist() == held.get(method, result.power_mw.tolist())


def test_variables_that_were_proposed_come_back_from_the_folder(tmp_path):
    options = QUICK | {"objective": Aim}
    whole = bsplan.optimize(PAIR, ShadowedChannel(PAIR), "pure", 6, **options)
    for budget in (4, 6):
        part = bsplan.optimize(
            PAIR, ShadowedChannel(PAIR), "pure", budget, path=tmp_path, **options
        )
    assert part.history.tolist() == whole.history.tolist()


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"angle_deg": (3, 3)}, "highest angle_deg must be above 3"),
        ({"angle_deg": 3}, "lowest, highest"),
        ({"tilt_deg": (0, 1)}, "must take each of its variables.*tilt_deg"),
    ],
)
def test_bad_variables_are_refused(variables, message):
    with pytest.raises(ValueError, match=message):
        bsplan.Study(PAIR, "nested", objective=type("Bad", (Aim,), {"variables": variables}))


def test_what_was_tuned_stands_in_for_the_search_to_the_last_bit(monkeypatch):
    problem = base.Problem(Ground(PAIR), BoundObjective(PAIR, Aim()), Settings(**QUICK), 0)
    proposal = base.Proposal(np.array([(100.0, 200.0), (400.0, 500.0)]))
    gain_db, first, second = ShadowedChannel(PAIR)(proposal.positions), *map(Scatter, [problem] * 2)
    searched = first.observe(5, proposal, gain_db)
    second.tuned[5] = json.loads(json.dumps(first.tuned[5]))
    monkeypatch.setattr(base, "best_share", None)
    recalled = second.observe(5, proposal, gain_db)
    assert (recalled.value, recalled.sources) == (searched.value, ((5, 0), (5, 1)))


def test_channels_add_up_and_heights_keep_their_bounds():
    trial = Trial("random", 2, 3, budget=3, cell_m=200, height_m=[10, 30], n_channels=2)
    outcome, total = trial.run(), 0
    positions, power_mw = np.array(outcome["positions"]), np.array(outcome["power_mw"])
    scenario = Scenario.paper(2, cell_m=200, height_m=(10, 30))
    for seed, rows in ((6, slice(2)), (7, slice(2, 4))):
        gain_db = ShadowedChannel(scenario, seed)(positions[rows])
        total += capacity.throughput_mbps(scenario, gain_db, power_mw[rows])
    assert outcome["mbps"][-1] == pytest.approx(total)
    assert ((positions[:, 2] >= 10) & (positions[:, 2] <= 30)).all()
    assert replace(trial, height_m=25).height_m == (25, 25)


def test_a_table_gives_back_a_trial_with_own_parts_and_its_design_scores_the_same(tmp_path):
    own = {"kernel": f"{__name__}:rational_quadratic", "inner_engine": Always}
    world = {"n_tx": 2, "cell_m": 200, "height_m": (5, 9), "n_channels": 2, "budget": 3}
    options = own | {"n_init": 2, "inner_steps": 1}
    trials = protocol.trials(["nested"], [1], options, objective=f"{__name__}:Aim", **world)
    tables.save(tmp_path, "own", trials, sweep.run(trials, tmp_path, workers=1), "custom", 0)
    row = tables.load(tmp_path).iloc[0]
    trial = tables.trial_of(row)
    assert trial.identity() == trials[0].identity()
    scores = trial.score(
        *(json.loads(row[name]) for name in ("positions", "power_mw", "variables"))
    )
    assert scores == pytest.approx({"mbps": row["mbps_3"], "value": row["value_3"]}, abs=1e-3)


def test_a_trial_does_not_pass_a_method_what_it_ignores():
    class Deaf(Scatter):
        ignored_options = ("inner_steps",)

        def choose_power_mw(self, gain_db, rng):
            return [self.settings.inner_steps / 10] * 2

    trial = Trial(Deaf, 2, 0, budget=1, cell_m=200, settings=Settings(inner_steps=1))
    assert trial.run()["power_mw"] == [5, 5]
