"""Many maps at once, a wrong map taken back, and other questions asked of the same maps."""

import json
import pickle
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import bsplan
from bsplan import Box, Scenario, ShadowedChannel, Sites, Study
from bsplan.experiment.protocol import PAPER_METHODS
from bsplan.methods import METHODS, Problem, as_method
from bsplan.radio.ground import Ground
from bsplan.radio.objectives import BoundObjective
from bsplan.radio.scenario import grid
from bsplan.study.records import OtherQuestion, OtherReceivers
from bsplan_extras.reuse import Reuse

QUICK = {"engine": "fast", "n_init": 3, "n_candidates": 16, "inner_steps": 2}
RECEIVERS = grid((0, 0), (600, 600), 100)
ROOFS = np.random.default_rng(0).random((12, 2)) * 600
LISTED = Scenario(RECEIVERS, [Sites(ROOFS)] * 3)
BOXES = Scenario(RECEIVERS, [Box((0, 0), (600, 600))] * 3)
MIXED = Scenario(RECEIVERS, [Box((0, 0), (600, 300)), Sites(ROOFS), Sites((550, 550))])
CHANNEL = ShadowedChannel(BOXES)


def open_study(path, method="reuse", scenario=BOXES, **options):
    return Study(scenario, method, path=path, **QUICK | options)


def map_of(request):
    return CHANNEL([request.position])[0]


def answer(study, requests):
    for request in requests:
        study.deliver(request.id, map_of(request))


def places(things):
    return [tuple(each.position.tolist()) for each in things]


def never(positions):
    raise AssertionError("Nothing was to be simulated.")


def assert_same(found, expected):
    for name in ("positions", "power_mw", "history", "gain_db"):
        np.testing.assert_array_equal(getattr(found, name), getattr(expected, name))


@pytest.fixture
def searches(monkeypatch):
    """The number of maps that each of reuse's searches was given."""
    sizes, learn = [], Reuse.learn

    def counted(self, maps, *arguments):
        sizes.append(len(maps))
        return learn(self, maps, *arguments)

    monkeypatch.setattr(Reuse, "learn", counted)
    return sizes


@pytest.mark.parametrize("method", METHODS)
def test_a_study_does_what_a_plain_loop_does(method):
    """The fingerprint of a trial leaves the study's bookkeeping out on the strength of this."""
    kind, scorer = as_method(method), BoundObjective(BOXES, bsplan.Objective())
    plain, channel = kind(Problem(Ground(BOXES), scorer, kind.options(**QUICK), 4)), noisy()
    values = []
    while len(values) < 7 and (proposal := plain.propose(len(values))):
        best = plain.observe(len(values), proposal, channel(proposal.positions))
        values.append(best.value)
    result = bsplan.optimize(BOXES, noisy(), method, 7, seed=4, **QUICK)
    assert result.history.tolist() == values
    assert np.array_equal(result.positions, best.positions)
    assert np.array_equal(result.power_mw, best.power_mw)


def noisy():
    return ShadowedChannel(BOXES, error_db=3)


@pytest.mark.parametrize("scenario", [BOXES, LISTED, MIXED])
def test_requests_are_for_different_places_and_are_answered_in_any_order(tmp_path, scenario):
    study = open_study(tmp_path, scenario=scenario)
    requests = study.request(5) + open_study(tmp_path, scenario=scenario).request(3)
    assert len(set(places(requests))) == len({each.id for each in requests}) == 8
    assert study.open_requests == requests
    assert places(open_study(tmp_path, scenario=scenario).open_requests) == places(requests)
    for done, k in enumerate([6, 0, 7, 3, 1, 2, 5, 4], 1):
        answer(open_study(tmp_path, scenario=scenario), [requests[k]] * 2)
        assert (study.n_maps, len(study.open_requests)) == (done, 8 - done)
        assert study.n_simulations == pytest.approx(done / 3)
    result = study.result()
    assert np.array_equal(result.gain_db, CHANNEL(result.positions))
    assert (len(result.history), result.history[-1]) == (3, result.value)
    assert not set(places(study.request(9))) & set(places(requests))


@pytest.mark.parametrize("method", PAPER_METHODS)
def test_the_papers_methods_find_the_same_when_a_designs_maps_come_singly(tmp_path, method):
    study = open_study(tmp_path, method, MIXED)
    while requests := study.request(2, budget=5) + study.request(9, budget=5):
        assert len(requests) <= 3
        assert study.request(9) == []
        answer(open_study(tmp_path, method, MIXED), requests[::-1])
    assert_same(study.result(), open_study(None, method, MIXED).run(CHANNEL, 5))
    assert study.n_simulations == (1 if method == "regular" else 5)


@pytest.mark.parametrize("method", ["reuse", "nested"])
def test_a_cancelled_request_is_closed_and_still_takes_its_map(tmp_path, method):
    study = open_study(tmp_path, method)
    first, second, third = study.request(3)
    study.cancel(first.id)
    study.cancel(first.id)
    assert (study.open_requests, study.cancelled_requests) == ([second, third], [first])
    answer(study, [second, first, third])
    assert (study.n_maps, study.n_simulations, study.cancelled_requests) == (3, 1, [])
    with pytest.raises(ValueError, match=r"has its map.*retract"):
        study.cancel(first.id)
    with pytest.raises(ValueError, match="no request 'map7'"):
        study.cancel("map7")


def test_only_the_papers_methods_insist_on_a_cancelled_part_of_a_design():
    nested, reuse = open_study(None, "nested"), open_study(None)
    for study in (nested, reuse):
        study.ask()
        study.cancel(study.open_requests[0].id)
    assert nested.cancelled_requests == nested.request(5) != []
    assert len(reuse.ask()) == 2


def test_a_bad_delivery_changes_nothing(tmp_path):
    study = open_study(tmp_path)
    first, second = study.request(2)
    answer(study, [first])
    for name, gain_db, message in [
        (first.id, map_of(first) - 1, "another map already.*retract"),
        (second.id[:-1] + "x", map_of(second), f"Did you mean '{second.id}'"),
        (second.id, map_of(second)[:-1], "has shape"),
        (second.id, -map_of(second), "minus the loss"),
        ([second.id] * 2, [map_of(second), map_of(first)], "Two different maps"),
    ]:
        with pytest.raises(ValueError, match=message):
            study.deliver(name, gain_db)
    assert (study.n_maps, study.open_requests) == (1, [second])


def test_ask_and_run_take_open_requests_first_and_keep_to_the_budget(tmp_path):
    study, asked = open_study(tmp_path), []
    requests = study.request(4)
    assert study.ask().tolist() == [each.position.tolist() for each in requests[:3]]
    result = study.run(lambda positions: asked.extend(positions) or CHANNEL(positions), 3)
    assert list(map(tuple, asked[:4])) == places(requests)
    assert (len(asked), result.n_simulations, study.open_requests) == (9, 3, [])
    assert study.request(5, budget=3) == []
    assert len(study.request(5, budget=4)) == 3


def test_a_mark_cancels_the_requests_for_that_place():
    study = open_study(None)
    first, second = study.request(2)
    study.mark_invalid(first.position)
    assert (study.open_requests, study.cancelled_requests) == ([second], [first])


@pytest.mark.parametrize("scenario", [BOXES, LISTED, MIXED])
@pytest.mark.parametrize("method", METHODS)
def test_nothing_uses_a_retracted_map(tmp_path, method, scenario):
    study = open_study(tmp_path, method, scenario)
    positions = study.ask()
    wrong_db = CHANNEL(positions)
    wrong_db[-1] += 60
    study.tell(wrong_db)
    flattered = study.run(CHANNEL, 3).value
    n_maps, n_simulations = study.n_maps, study.n_simulations
    open_study(tmp_path, method, scenario).retract(positions[-1])
    study.retract(positions[-1])
    assert tuple(positions[-1]) not in places(study.maps)
    assert study.n_maps + len(study.retracted_maps) == n_maps
    assert study.n_simulations == n_simulations

    result = study.run(CHANNEL, 12)
    assert result.value < flattered / 2
    assert np.array_equal(result.gain_db, CHANNEL(result.positions))
    for design in filter(None, result.designs):
        true_value = bsplan.throughput(scenario, CHANNEL(design.positions), design.power_mw)
        assert design.value == pytest.approx(true_value)
    assert_same(open_study(tmp_path, method, scenario).result(), result)
    if scenario is MIXED or (scenario is LISTED and method == "reuse"):
        assert tuple(positions[-1]) in places(study.maps)  # it was simulated again


def test_a_retraction_leaves_what_would_be_without_the_map_and_can_be_undone():
    study, without = open_study(None, scenario=LISTED), open_study(None, scenario=LISTED)
    study.add_maps(ROOFS, CHANNEL(ROOFS))
    before = study.result()
    study.retract(before.positions[0])
    kept = ROOFS[(before.positions[0] != ROOFS).any(axis=1)]
    without.add_maps(kept, CHANNEL(kept))
    assert_same(study.result(), without.result())
    assert study.add_maps(ROOFS, CHANNEL(ROOFS)) == 1
    assert study.result().value == pytest.approx(before.value, rel=1e-3)
    with pytest.raises(ValueError, match=r"no map of.*nearest is"):
        study.retract(ROOFS[0] + 0.1)


def test_a_request_takes_its_mended_map_and_ignores_the_retracted_one():
    study = open_study(None)
    (request,) = study.request()
    study.deliver(request.id, map_of(request) + 9)
    study.retract(request.position)
    study.deliver(request.id, map_of(request) + 9)
    assert study.n_maps == 0
    answer(study, [request])
    assert np.array_equal(study.maps[0].gain_db, map_of(request))


QUESTIONS = {
    "objective": {"objective": "shared_rate"},
    "demand": {"objective": bsplan.Objective(weights=np.arange(36.0) ** 3)},
    "more stations": {"scenario": Scenario(RECEIVERS, [Sites(ROOFS)] * 4)},
    "regions": {"scenario": Scenario(RECEIVERS, [Sites(ROOFS[:6]), Box((0, 0), (600, 600))])},
    "powers": {"scenario": Scenario(RECEIVERS, LISTED.regions, 100, min_power_mw=1)},
    "antennas": {"antennas": bsplan.Sectors(2)},
    "seed": {"seed": 1},
}


@pytest.mark.parametrize("first", ["reuse", "pure"])
@pytest.mark.parametrize("change", QUESTIONS.values(), ids=QUESTIONS)
def test_another_question_is_answered_from_the_same_maps(tmp_path, searches, change, first):
    old = open_study(tmp_path, first, LISTED)
    old.mark_invalid(ROOFS[0])
    before = old.run(CHANNEL, 3)
    searches.clear()
    new, fresh = (open_study(path, **{"scenario": LISTED} | change) for path in (tmp_path, None))
    result = new.run(never, 3)
    assert (len(searches), new.n_simulations) == (1, 3)
    assert new.question_id != old.question_id

    fresh.mark_invalid(ROOFS[0])
    fresh.add_maps(places(old.maps), [each.gain_db for each in old.maps])
    assert result.value == pytest.approx(fresh.result().value, rel=0.01)
    np.testing.assert_array_equal(result.history, [np.nan, np.nan, result.value])
    assert_same(open_study(tmp_path, first, LISTED).result(), before)

    new.run(CHANNEL, 5)
    assert tuple(ROOFS[0]) not in places(new.maps)
    result = open_study(tmp_path, first, LISTED).run(CHANNEL, 7)  # and back to the first
    assert np.array_equal(result.gain_db, CHANNEL(result.positions))


def test_open_requests_outlive_their_question_and_count_by_the_stations_of_their_time(tmp_path):
    study = open_study(tmp_path)
    study.ask()
    requests = study.open_requests
    answer(study, requests[:1])
    west = Scenario(RECEIVERS, [Box((0, 0), (requests[1].position[0] - 1, 600))] * 2)
    other = open_study(tmp_path, scenario=west)
    assert other.open_requests == requests[1:]
    assert other.open_requests[0].station is None
    assert places(requests)[1] not in map(tuple, other.ask())
    answer(other, requests[1:2])
    assert other.n_simulations == pytest.approx(1 / 3 + 1 / 2)


def test_an_edited_objective_is_another_question(tmp_path):
    class Priced(bsplan.Objective):
        def __init__(self, price):
            self.price = price

        def __call__(self, scenario, gain_db, power_mw):
            return bsplan.throughput(scenario, gain_db, power_mw) - self.price * sum(power_mw)

    study = open_study(tmp_path, scenario=LISTED, objective=Priced(0))
    free = study.run(CHANNEL, 2)
    study.ask()
    dear = open_study(tmp_path, scenario=LISTED, objective=Priced(10)).result()
    assert dear.power_mw.sum() < free.power_mw.sum() / 2


def test_what_no_method_or_the_papers_cannot_change_is_refused(tmp_path):
    open_study(tmp_path, "nested").run(CHANNEL, 1)
    with pytest.raises(
        OtherQuestion, match=r'seed \(0, now 1\).*method="reuse".*add_maps'
    ) as caught:
        open_study(tmp_path, "nested", seed=1)
    assert pickle.loads(pickle.dumps(caught.value)).differences == ("seed (0, now 1)",)
    for scenario in (
        Scenario(RECEIVERS[1:], BOXES.regions),
        Scenario(RECEIVERS, [Box((0, 0, 0), (9, 9, 9))]),
    ):
        with pytest.raises(OtherReceivers, match="new folder"):
            open_study(tmp_path, scenario=scenario)
    assert len(Study.read(tmp_path).maps) == 3
    assert Study.read(tmp_path / "nothing") is None


def test_reuse_says_which_options_it_ignores_and_resumes_without_them(tmp_path):
    with pytest.warns(UserWarning, match="reuse ignores the options kernel, n_init"):
        study = Study(BOXES, path=tmp_path, kernel="matern52", n_init=2)
    before = study.run(CHANNEL, 3)
    assert_same(Study(BOXES, path=tmp_path).result(), before)


def test_reopening_makes_one_search_however_the_maps_came(tmp_path, searches):
    study = open_study(tmp_path)
    study.run(CHANNEL, 6)
    for roof in ROOFS:
        study.add_maps([roof], CHANNEL([roof]))
    searches.clear()
    answer(study, open_study(tmp_path).request(4))
    open_study(tmp_path).request(1)
    open_study(tmp_path).request(1)
    assert searches == [3 + 12, 4]


def test_reopening_repeats_no_search_of_powers(tmp_path, monkeypatch):
    study = open_study(tmp_path, "nested")
    before = study.run(CHANNEL, 5)
    study.ask()
    monkeypatch.setattr(bsplan.bo, "maximise", never)
    assert_same(open_study(tmp_path, "nested").result(), before)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("method", ["reuse", "nested"])
def test_looking_and_reopening_change_nothing_in_any_sequence_of_steps(tmp_path, method, seed):
    rng, kept = np.random.default_rng(seed), open_study(None, method, MIXED)
    for _ in range(25):
        stored = open_study(tmp_path, method, MIXED)
        action, pick = rng.choice(6, p=[0.3, 0.35, 0.1, 0.1, 0.05, 0.1]), rng.integers(1000)
        for study in (kept, stored):
            waiting, maps = study.open_requests, study.maps
            if action == 0:
                study.request(1 + pick % 3)
            elif action == 1:
                answer(study, waiting[pick % 2 :])
            elif action == 2 and waiting:
                study.cancel(waiting[pick % len(waiting)].id)
            elif action == 3 and maps:
                study.retract(maps[pick % len(maps)].position)
            elif action == 4:
                study.mark_invalid(ROOFS[pick % 6], 30)
            elif action == 5 and len(positions := study.ask()):
                study.tell(CHANNEL(positions))
        assert kept.open_requests == stored.open_requests
        assert places(kept.maps) == places(stored.maps)
        if kept.n_maps:
            try:
                kept.result()
            except ValueError as error:
                assert "no valid design yet" in str(error)
    budget = int(kept.n_simulations) + 6
    assert_same(kept.run(CHANNEL, budget), open_study(tmp_path, method, MIXED).run(CHANNEL, budget))
    assert budget - 1 < kept.n_simulations <= budget
    assert kept.open_requests == []


@pytest.mark.parametrize("stored", [False, True])
def test_threads_may_share_a_study(tmp_path, stored):
    study = open_study(tmp_path if stored else None)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: answer(study, study.request()), range(12)))
    assert (len(set(places(study.maps))), study.n_simulations) == (12, 4)


@pytest.mark.parametrize("kind", ["simulations", "added", "delivered", "retracted"])
def test_a_missing_last_file_is_noticed_and_the_remedy_works(tmp_path, kind):
    study = open_study(tmp_path)
    study.run(CHANNEL, 2)
    study.add_maps(ROOFS[:1], CHANNEL(ROOFS[:1]))
    answer(study, study.request(2))
    study.retract(study.maps[0].position)
    last = max((tmp_path / kind).glob("*.npz"))
    last.unlink()
    with pytest.raises(ValueError, match=f"{last.name} is missing. Restore it, or delete"):
        open_study(tmp_path)
    (tmp_path / "count.json").unlink()
    result = open_study(tmp_path).run(CHANNEL, 4)
    assert np.array_equal(result.gain_db, CHANNEL(result.positions))


@pytest.mark.parametrize(
    "edit",
    [
        lambda state: state["requests"][0]["position"].reverse(),
        lambda state: state["asked"]["positions"].reverse(),
        lambda state: state["invalid"].clear(),
        lambda state: state.pop("sha256"),
        lambda state: state.update(format_version=1),
    ],
)
def test_an_edited_state_is_noticed(tmp_path, edit):
    study, path = open_study(tmp_path), tmp_path / "state.json"
    study.mark_invalid((1, 1))
    study.ask()
    state = json.loads(path.read_text())
    path.write_text(json.dumps(state, indent=4))  # another layout is no edit
    assert open_study(tmp_path).open_requests == study.open_requests
    edit(state)
    path.write_text(json.dumps(state))
    with pytest.raises(ValueError, match=r"state\.json is missing or damaged"):
        open_study(tmp_path)


def test_a_lost_search_costs_a_search_and_no_map(tmp_path):
    before = open_study(tmp_path).run(CHANNEL, 4)
    for path in tmp_path.glob("searches/*.json"):
        path.write_text(path.read_text().replace("1", "2"))
    damaged = open_study(tmp_path).result()
    shutil.rmtree(tmp_path / "searches")
    assert_same(open_study(tmp_path).result(), damaged)
    assert damaged.value == pytest.approx(before.value, rel=0.01)


ALONE = """
import sys, bsplan
scenario = bsplan.Scenario.paper(n_tx=2, cell_m=200)
channel = bsplan.ShadowedChannel(scenario)
for budget in (2, 4):
    study = bsplan.Study(scenario, "random", path="study", inner_engine="botorch")
    study.tell(channel(study.ask()))
    assert study.run(channel, budget).n_simulations == budget
print(*sys.modules)
"""


def test_the_papers_methods_keep_a_folder_without_the_extras(tmp_path):
    loaded = subprocess.check_output([sys.executable, "-c", ALONE], cwd=tmp_path, text=True).split()
    assert "bsplan.study.folder" in loaded
    assert "bsplan_extras" not in loaded


def test_a_study_that_is_open_notices_a_file_that_vanishes(tmp_path):
    study = open_study(tmp_path, "random")
    study.run(CHANNEL, 2)
    open_study(tmp_path, "random").run(CHANNEL, 4)
    (unread := tmp_path / "simulations/00002.npz").rename(tmp_path / "aside")
    with pytest.raises(ValueError, match=r"00002\.npz is missing"):
        study.result()
    (tmp_path / "aside").rename(unread)
    assert study.n_simulations == 4
    (tmp_path / "simulations/00003.npz").unlink()
    with pytest.raises(ValueError, match="vanished"):
        study.result()


def test_a_helper_of_an_own_method_does_not_pass_for_an_ability():
    class Mine(bsplan.Method):
        def evaluate(self, *arguments):
            raise AssertionError("This is the method's own business.")

    with pytest.raises(ValueError, match="Mine has no evaluate"):
        Study(BOXES, Mine).evaluate(ROOFS[:1], [1])
