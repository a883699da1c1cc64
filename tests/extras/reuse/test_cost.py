"""Cost, targets and the frontier, checked against enumeration and plain formulas."""

import itertools
import os
import pickle
import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import optimize

import bsplan
from bsplan import Box, Objective, Scenario, Sectors, Sites, Study
from bsplan.methods import METHODS
from bsplan.radio.objectives import BoundObjective
from bsplan.radio.scenario import grid
from bsplan.radio.sinr import full_power_snr
from bsplan.study.records import MapsMissing
from bsplan_extras.search import screening

cases = SimpleNamespace(
    **runpy.run_path(str(Path(__file__).parents[3] / "benchmarks/cost/cases.py"))
)
SIGNAL = Objective("signal_coverage", threshold_dbm=cases.THRESHOLD_DBM)
SECTORS = Sectors(2, range(0, 360, 90))
SMALL = cases.one_list(0, 7, 60, 3)


class Thrifty(Objective):
    variables = {"dial": (0, 1)}  # noqa: RUF012

    def __call__(self, scenario, gain_db, power_mw, *, dial):
        rate = Objective("shared_rate")(scenario, gain_db, power_mw)
        return rate - 50 * np.sum((power_mw > 0) * (dial - 0.25) ** 2)


class Plain(Objective):
    def __call__(self, scenario, gain_db, power_mw):
        return Objective("shared_rate")(scenario, gain_db, power_mw)


@pytest.fixture(autouse=True)
def little_effort(monkeypatch, request):
    if "enumeration" not in request.node.name:
        monkeypatch.setattr("bsplan_extras.reuse.frontier.MOST_EFFORT", 4)
        monkeypatch.setattr("bsplan_extras.reuse.frontier.LATE_EFFORT", 4)


def study_of(case, objective, scenario=None, **options):
    study = Study(scenario or case.scenario, objective=objective, **options)
    study.add_maps(case.sites, case.gain_db)
    return study


@pytest.mark.parametrize("method", [*METHODS, "reuse", "recombined"])
def test_every_method_reports_signal_coverage_truly(method):
    scenario = Scenario(grid((0, 0), (500, 500), 50.0), [Box((0, 0), (500, 500))] * 2)
    channel, weights = bsplan.ShadowedChannel(scenario, 1), np.arange(100) % 4
    objective = Objective("signal_coverage", threshold_dbm=-80, weights=weights)
    options = {} if method[:3] in ("reu", "rec") else {"engine": "fast", "inner_steps": 2}
    result = bsplan.optimize(scenario, channel, method, 3, objective=objective, **options)
    strongest_mw = (result.power_mw[:, None] * 10 ** (channel(result.positions) / 10)).max(axis=0)
    assert 0 < result.value < 1
    assert result.value == pytest.approx(np.average(strongest_mw >= 1e-8, weights=weights))


def test_a_signal_exactly_at_the_threshold_counts():
    scenario = Scenario([(0, 0), (1, 0)], [Sites((5, 5))], 1000)
    for loss_db in range(100, 130):
        covered = Objective("signal_coverage", threshold_dbm=30 - loss_db)
        assert covered(scenario, [[-loss_db, -loss_db - 1e-6]], [1000]) == 0.5


def test_the_compiled_screen_agrees_with_the_plain_one():
    scorer, snr = (
        BoundObjective(SMALL.scenario, SIGNAL),
        full_power_snr(SMALL.scenario, SMALL.gain_db),
    )
    goal, single = screening.CompiledObjective.of(scorer, scorer.weights), snr.astype(np.float32)
    others = screening.background(goal, single, np.arange(2), np.ones(2))
    plain = screening.plain_values_with(scorer, snr[:2], snr, 0.5)
    np.testing.assert_allclose(screening.values_with(goal, others, single, 0.5), plain, atol=1e-5)


@pytest.mark.parametrize("seed", range(1000, 1004))
def test_the_cheapest_cover_and_the_best_within_a_sum_are_proved(seed):
    case = cases.mixed(seed)
    cost, value = cases.every_cover(case).T
    target = 0.937 * value.max()
    cheapest = case.study("signal_coverage", target=target).result()
    assert cheapest.cost == cheapest.bound == pytest.approx(cost[value >= target].min())
    assert cheapest.value >= target and cheapest.shortfall == 0
    best = case.study("signal_coverage", max_cost=100).result()
    assert best.value == best.bound == pytest.approx(value[cost <= 100].max()) and best.cost <= 100


def test_the_frontier_of_coverage_has_every_design_that_none_beats():
    case = cases.mixed(1002)
    cost, value = cases.every_cover(case).T
    frontier = case.study("signal_coverage", target=0.5).frontier()
    expected = [value[cost <= each + 1e-9].max() for each in np.sort(cost)]
    steps = frontier["value"].to_numpy()[frontier["cost"].searchsorted(np.sort(cost) + 1e-9) - 1]
    np.testing.assert_allclose(steps, expected)
    assert (frontier["bound"] == frontier["value"]).all()
    assert (frontier["n_stations"] == frontier["n_new"] + 1).all() and frontier["cost"][0] == 0


def test_shared_rate_within_a_sum_is_near_that_of_enumeration():
    ratios = []
    for case in (cases.one_list(seed, 8, 40, 3) for seed in range(1000, 1006)):
        result = case.study("shared_rate", max_cost=130).result()
        assert result.cost <= 130 and result.bound is None
        ratios.append(min(1, result.value / cases.best_shared_rate(case, 130)))
    assert np.mean(ratios) >= 0.99


def test_powers_leave_a_poor_local_optimum_for_that_of_enumeration():
    """One climb finds the right four sites here, at powers that give 84% of the best."""
    case = cases.one_list(2008, 10, 60, 4)
    result = case.study("shared_rate", max_cost=144).result()
    assert result.value >= 0.98 * cases.best_shared_rate(case, 144)


@pytest.mark.parametrize(
    ("objective", "antennas"),
    [
        *itertools.product(["sum_rate", "coverage", "shared_rate", SIGNAL], [None, SECTORS]),
        ("best_server", None),
        ("proportional_fair", None),
        (Thrifty(), None),
    ],
    ids=str,
)
def test_the_frontier_rises_and_is_what_target_and_max_cost_give(objective, antennas):
    study = study_of(SMALL, objective, antennas=antennas, max_cost=1e6)
    top, method = study.result(), study._follower.method
    memory, frontier = method.memory(), study.frontier()
    assert method.memory() == memory
    assert (frontier[["cost", "value"]].diff()[1:] > 0).all(axis=None)
    assert frontier["value"].iloc[-1] == pytest.approx(top.value)
    row = frontier.iloc[len(frontier) // 2]
    for option in ({"target": row["value"]}, {"max_cost": row["cost"]}):
        result = study_of(SMALL, objective, antennas=antennas, **option).result()
        assert (result.cost, result.value) == pytest.approx((row["cost"], row["value"]))
        assert result.power_mw[result.power_mw > 0].tolist() == row["power_mw"].tolist()
        assert (result.bound is None) == (objective is not SIGNAL or antennas is not None)
    if isinstance(objective, Thrifty):
        assert top.variables["dial"][top.power_mw > 0] == pytest.approx(0.25, abs=0.02)
        assert pickle.loads(pickle.dumps(top)).cost == top.cost


def test_the_solvers_own_printing_is_held_back_and_nothing_else(capfd, monkeypatch):
    solve = optimize.milp

    def noisy(*problem, **options):
        os.write(1, b"HighsMipSolverData::run\nfrom another thread\n")
        return solve(*problem, **options)

    monkeypatch.setattr(optimize, "milp", noisy)
    study_of(SMALL, SIGNAL).result()
    assert set(capfd.readouterr().out.splitlines()) == {"from another thread"}


def test_a_target_out_of_reach_gives_the_best_design_and_says_where():
    result = study_of(SMALL, SIGNAL, target=1.0).result()
    covers = SMALL.gain_db + 20 >= cases.THRESHOLD_DBM
    best = max(covers[each].any(axis=0).mean() for each in cases.subsets(range(7), 3))
    assert result.value == result.bound == pytest.approx(best)
    assert result.shortfall == pytest.approx(1 - best) == result.short_at.mean()
    assert "short of the target" in str(result)
    np.testing.assert_allclose(result.signal_dbm, result.gain_db.max(axis=0) + 20)


def test_default_costs_and_stations_that_must_be_built():
    regions = [Sites(SMALL.sites[0]), Sites(SMALL.sites[1:]), Box((0, 0), (500, 500), cost=7)]
    scenario = Scenario(SMALL.scenario.receivers, regions, 100, min_power_mw=[0, 0, 5])
    for max_cost, paid in ((7.5, [0, 0, 7]), (8, [0, 1, 7])):
        result = study_of(SMALL, SIGNAL, scenario, max_cost=max_cost).result()
        assert result.station_cost.tolist() == paid and result.existing.tolist() == [1, 0, 0]
    assert study_of(SMALL, "shared_rate", scenario).result().cost == 8
    with pytest.raises(ValueError, match="no design costs less than 7"):
        Study(scenario, max_cost=6)


def test_a_new_mast_with_fixed_cells_may_stay_unbuilt_and_is_proved():
    study = study_of(SMALL, SIGNAL, antennas=Sectors.fixed([0, 180], powers_mw=50), target=0.3)
    result = study.result()
    assert sorted(result.cells["power_mw"]) == [0, 0, 0, 0, 50, 50] and result.bound == result.cost


def test_the_order_of_building_adds_up_to_the_design():
    case = cases.mixed(1001)
    result = case.study("signal_coverage").result()
    order, covers = (
        result.build_order(),
        result.gain_db + 10 * np.log10(result.power_mw + 1e-99)[:, None],
    )
    stations = [0, *order["station"]]
    values = [
        np.average(covers[stations[:n]].max(axis=0) >= cases.THRESHOLD_DBM, weights=case.weights)
        for n in range(1, len(stations) + 1)
    ]
    assert [order.attrs["start"], *order["value"]] == pytest.approx(values)
    assert order[["value", "total_cost"]].iloc[-1].tolist() == pytest.approx(
        [result.value, result.cost]
    )
    assert (np.diff(order["added"] / order["cost"]) <= 0).all() and len(order) > 3


@pytest.mark.parametrize("options", [{}, {"max_cost": 120}], ids=str)
def test_with_sectors_the_order_of_the_maps_does_not_count(options):
    whole = study_of(SMALL, "shared_rate", antennas=SECTORS, **options).result()
    study = Study(SMALL.scenario, objective="shared_rate", antennas=SECTORS, **options)
    for rows in ([6, 2, 4], [0, 5], [3, 1]):
        study.add_maps(SMALL.sites[rows], SMALL.gain_db[rows])
        result = study.result()
    assert result.cells.equals(whole.cells)


def test_with_sectors_an_own_objective_keeps_within_the_sum():
    case = cases.one_list(0, 3, 30, 2)
    options = {"antennas": Sectors(1, [0, 180]), "max_cost": case.scenario.regions[0].costs.min()}
    own, named = (study_of(case, each, **options).result() for each in (Plain(), "shared_rate"))
    assert (own.cost, own.value) == pytest.approx((options["max_cost"], named.value))


def test_with_sectors_one_more_station_never_lowers_the_value():
    values = []
    for count in range(1, 6):
        regions = [Sites(SMALL.sites[1:])] * count + [Sites(SMALL.sites[0])]
        scenario = Scenario(SMALL.scenario.receivers, regions, 100)
        values.append(study_of(SMALL, "shared_rate", scenario, antennas=SECTORS).result().value)
    assert (np.diff(values) >= -1e-9).all() and values[-1] > values[0]


@pytest.mark.parametrize("objective", [SIGNAL, "shared_rate", Plain()], ids=str)
def test_sites_that_cannot_be_afforded_are_requested_last(objective):
    case = cases.one_list(3, 30, 60, 3)
    costs = np.where(np.arange(30) % 2, 10, 100)
    scenario = Scenario(case.scenario.receivers, [Sites(case.sites, costs)] * 3, 100)
    asked = []

    def simulator(positions):
        asked.extend(rows := [case.sites.tolist().index(p) for p in positions.tolist()])
        return case.gain_db[rows]

    result = bsplan.optimize(scenario, simulator, budget=4, objective=objective, max_cost=50)
    assert costs[asked].tolist() == [10] * 12 and result.cost <= 30


def test_with_only_dear_maps_there_is_no_design_until_a_cheap_one_comes():
    scenario = Scenario(SMALL.scenario.receivers, [Sites(SMALL.sites, [9] * 6 + [1])] * 2)
    study = Study(scenario, max_cost=5)
    study.add_maps(SMALL.sites[:3], SMALL.gain_db[:3])
    for ask in (study.result, study.frontier):
        with pytest.raises(ValueError, match="no valid design yet"):
            ask()
    for request in study.request(2):
        study.deliver(request.id, SMALL.gain_db[(SMALL.sites == request.position).all(axis=1)][0])
    assert study.result().cost == 1


@pytest.mark.parametrize("antennas", [None, SECTORS], ids=str)
def test_a_reopened_study_goes_on_as_one_that_never_stopped(tmp_path, antennas):
    scenario = Scenario(grid((0, 0), (500, 500), 62.5), [Box((0, 0), (500, 500), 3)] * 3)
    channel, options = bsplan.ShadowedChannel(scenario, 2), {"objective": SIGNAL, "target": 0.3}
    options["antennas"] = antennas
    first = bsplan.optimize(scenario, channel, budget=2, path=tmp_path, **options)
    assert Study(scenario, path=tmp_path, **options).result().bound == first.bound
    resumed, unbroken = (
        bsplan.optimize(scenario, channel, budget=3, path=path, **options)
        for path in (tmp_path, None)
    )
    assert resumed.cells.equals(unbroken.cells) and resumed.bound == unbroken.bound


def test_a_target_is_met_on_the_maps_as_measurements_correct_them():
    study = study_of(SMALL, SIGNAL, target=0.3)
    before = study.result()
    study.add_measurements(SMALL.sites, SMALL.gain_db - 6)
    result = study.result()
    assert result.cost > before.cost and result.value > result.believed_value >= 0.3
    assert study.evaluate(result.positions, result.power_mw).believed_value == result.believed_value


def test_evaluate_scores_any_design_and_asks_for_missing_maps():
    study = study_of(SMALL, "shared_rate")
    positions, power_mw = np.vstack([SMALL.sites[:4], (-50, 20)]), [100, 0, 30, 500, 10]
    with pytest.raises(MapsMissing) as missing:
        study.evaluate(positions, power_mw)
    study.deliver(missing.value.requests[0].id, SMALL.gain_db[6])
    result, five = (
        study.evaluate(positions, power_mw),
        Scenario(SMALL.scenario.receivers, [Sites((0, 0))] * 5),
    )
    assert result.value == pytest.approx(Objective("shared_rate")(five, result.gain_db, power_mw))
    assert result.cost == pytest.approx(SMALL.scenario.regions[0].costs[[0, 2, 3]].sum() + 1)
    np.testing.assert_array_equal(result.gain_db, SMALL.gain_db[[0, 1, 2, 3, 6]])


def test_evaluate_repeats_our_own_design_and_retunes_a_poor_one():
    study = study_of(SMALL, "shared_rate", antennas=SECTORS, simulator_error_db=2)
    ours = study.result()
    cells = {"azimuth_deg": ours.cells["azimuth_deg"], "cell_power_mw": ours.cells["power_mw"]}
    again = study.evaluate(ours.positions, ours.power_mw, **cells)
    assert (again.value, again.cost, *again.forecast) == pytest.approx(
        (ours.value, ours.cost, *ours.forecast)
    )
    poor, retuned = (
        study.evaluate(ours.positions, 100, azimuth_deg=13, retune=r) for r in (False, True)
    )
    assert set(poor.cells["azimuth_deg"]) == {13} and poor.value < 0.8 * ours.value
    assert retuned.value > 0.95 * ours.value and (retuned.positions == ours.positions).all()


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"power_mw": [1, 2, 3]}, "power_mw must be one number or 2"),
        ({"power_mw": -1}, "not negative"),
        ({"azimuth": 3}, "takes no azimuth"),
        ({"tilt_deg": 3}, "tilt_deg is for sectors"),
        ({"antennas": SECTORS}, "Give each cell's azimuth_deg"),
        ({"antennas": [SECTORS]}, "1 entries for 2 positions"),
        ({"antennas": SECTORS, "azimuth_deg": [0, 9]}, "azimuth_deg must be one number or 4"),
        ({"positions": SMALL.sites[[0, 0]]}, "has one twice"),
    ],
)
def test_a_bad_design_is_refused(keywords, message):
    with pytest.raises(ValueError, match=message):
        study_of(SMALL, SIGNAL).evaluate(**{"positions": SMALL.sites[:2], "power_mw": 1} | keywords)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"target": 95}, "write 0.95 for 95%"),
        ({"target": "high"}, "target must be a finite number"),
        ({"max_cost": -1}, "max_cost must be at least 0"),
        ({"max_cost": 1}, "no design costs less than"),
        ({"max_cost": 99, "method": "nested"}, "max_cost"),
    ],
)
def test_a_bad_question_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        Study(SMALL.scenario, objective=SIGNAL, **options)


def test_with_every_map_known_coverage_is_that_of_enumeration():
    for case in (cases.one_list(seed, 12, 40, 4, 300) for seed in (2, 6, 10, 14)):
        scenario = Scenario(case.scenario.receivers, case.scenario.regions, 100, min_power_mw=100)
        sets = itertools.combinations(case.gain_db, 4)
        best = max(Objective("coverage")(scenario, np.array(maps), [100] * 4) for maps in sets)
        assert study_of(case, "coverage", scenario).result().value == pytest.approx(best)
