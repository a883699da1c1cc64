"""`reuse` as a `MapMethod`: its memory, and its choice of single positions."""

import importlib
import json

import numpy as np
import pytest

import bsplan
from bsplan.methods.base import Problem
from bsplan.methods.maps import Map
from bsplan.radio.ground import Ground
from bsplan.radio.objectives import BoundObjective
from bsplan_extras.maps.library import usable_by
from bsplan_extras.maps.model import MapModel
from bsplan_extras.reuse import Recombined, Reuse

BOXES = bsplan.Scenario.paper(3, cell_m=62.5)
SITES = np.random.default_rng(0).uniform(0, 1000, (14, 2))
MIXED = bsplan.Scenario(
    BOXES.receivers, [BOXES.regions[0], bsplan.Sites(SITES[1:6]), bsplan.Sites(SITES[:1])]
)
LISTED = bsplan.Scenario(BOXES.receivers, [bsplan.Sites(SITES[1:])] * 2 + [bsplan.Sites(SITES[:1])])
NONE = np.empty((0, 2))


def method_of(scenario, kind=Reuse, invalid=(), **options):
    scorer = BoundObjective(scenario, bsplan.Objective())
    return kind(Problem(Ground(scenario, invalid), scorer, kind.options(**options), 0))


def maps_of(channel, positions):
    return [Map(*pair, "asked") for pair in zip(positions, channel(positions), strict=True)]


def described(design):
    return {k: np.asarray(v).tobytes() for k, v in vars(design).items() if k != "sources"} | {
        "variables": None
    }


@pytest.mark.parametrize(
    ("error_db", "options"),
    [
        (0, {}),
        (6, {}),
        (6, {"simulator_error_db": 4}),
        (0, {"simulator_error_db": 4, "antennas": bsplan.Sectors(azimuths_deg=(0, 120, 240))}),
    ],
)
def test_a_recalled_method_goes_on_exactly_as_the_one_that_never_stopped(
    error_db, options, monkeypatch
):
    channel, method = bsplan.ShadowedChannel(BOXES, 3, error_db), method_of(BOXES, **options)
    maps, most_cuts, fit = maps_of(channel, method.next_positions(3, NONE, 0)), 0, MapModel._fit
    method.learn(maps, -1, None)
    for step in range(1, 7 if "antennas" in options else 16):
        fits, recalled = [], method_of(BOXES, **options)
        memory = json.loads(json.dumps(method.memory()))
        with monkeypatch.context() as patch:
            patch.setattr(MapModel, "_fit", lambda self, fits=fits: fits.append(fit(self)))
            patch.setattr("bsplan_extras.search.layouts.climb", None)
            assert described(recalled.recall(maps, memory)) == described(method.best)
        assert len(fits) == 1
        assert np.array_equal(recalled.model.sampled, method.model.sampled)
        positions = method.next_positions(1, NONE, step)
        assert np.array_equal(recalled.next_positions(1, NONE, step), positions)
        assert np.array_equal(recalled.propose(step).positions, method.propose(step).positions)
        # A repeat has the model fitted out of turn, and from then on the two schedules differ.
        new = maps_of(channel, maps[0].position[None] if step == 4 else positions)
        designs = [described(each.learn(new, -1 - step, None)) for each in (method, recalled)]
        assert designs[0] == designs[1]
        assert recalled.memory() == method.memory()
        maps, most_cuts = maps + new, max(most_cuts, len(memory["cuts"]))
    assert most_cuts > 2 or options != {"simulator_error_db": 4}


@pytest.mark.parametrize("options", [{}, {"antennas": bsplan.Sectors(azimuths_deg=(0, 120, 240))}])
def test_recall_keeps_its_design_unless_an_invalid_spot_is_in_it(options):
    channel, method = bsplan.ShadowedChannel(BOXES, 3), method_of(BOXES, **options)
    assert method_of(BOXES, **options).recall([], method.memory()) is None
    maps = maps_of(channel, method.next_positions(12, NONE, 0))
    best = method.learn(maps, -1, None)
    held = [*best.positions.tolist(), *method.library.positions[method.layout.choice].tolist()]
    spare = next(m.position for m in maps if m.position.tolist() not in held)

    spoilt = method_of(BOXES, invalid=[(tuple(best.positions[1]), 1.0)], **options)
    assert spoilt.recall(maps, method.memory()) is None
    kept = method_of(BOXES, invalid=[(tuple(spare), 1.0)], **options)
    assert described(kept.recall(maps, method.memory())) == described(best)
    assert not kept.library.usable[kept.library.find(spare[None])].any()


@pytest.mark.parametrize("kind", [Reuse, Recombined])
@pytest.mark.parametrize("scenario", [BOXES, MIXED, LISTED], ids=["boxes", "mixed", "listed"])
def test_requests_are_new_open_to_a_station_and_fewer_only_when_none_is_left(scenario, kind):
    rng, channel = np.random.default_rng(1), bsplan.ShadowedChannel(scenario, 1)
    method, pending, asked = method_of(scenario, kind), NONE, NONE
    for serial in range(12):
        count = int(rng.integers(1, 6))
        new = method.next_positions(count, pending, serial)
        assert len(new) == (min(count, len(SITES) - len(asked)) if scenario is LISTED else count)
        assert usable_by(method.problem.ground, new).any(axis=1).all()
        asked, pending = np.vstack([asked, new]), rng.permutation(np.vstack([pending, new]))
        assert len(np.unique(asked, axis=0)) == len(asked)
        if serial and len(pending):
            done, pending = np.split(pending, [rng.integers(1, len(pending) + 1)])
            method.learn(maps_of(channel, done), -serial, None)
    assert method.best is not None


@pytest.mark.parametrize("kind", [Reuse, Recombined])
@pytest.mark.parametrize("scenario", [BOXES, MIXED, LISTED], ids=["boxes", "mixed", "listed"])
def test_the_first_requests_make_a_design_even_if_they_are_asked_singly(scenario, kind):
    method, pending = method_of(scenario, kind), NONE
    for serial in range(scenario.n_tx):
        pending = np.vstack([pending, method.next_positions(1, pending, serial)])
    assert method.learn(maps_of(bsplan.ShadowedChannel(scenario), pending), -1, None) is not None


def test_a_fixed_station_that_lacks_its_map_is_asked_for_first():
    method, channel = method_of(LISTED), bsplan.ShadowedChannel(LISTED)
    assert method.learn(maps_of(channel, SITES[1:8]), -1, None) is None
    assert np.array_equal(method.next_positions(1, NONE, 0), SITES[:1])
    assert len(method.next_positions(99, SITES[:1], 1)) == len(SITES) - 8


def test_a_pending_position_keeps_other_requests_away():
    method, channel = method_of(BOXES), bsplan.ShadowedChannel(BOXES, 2)
    method.learn(maps_of(channel, method.next_positions(9, NONE, 0)), -1, None)

    def spacing_m(in_view):
        found = NONE
        for serial in range(24):
            found = np.vstack([found, method.next_positions(1, found if in_view else NONE, serial)])
        return np.sort(np.linalg.norm(found - found[:, None], axis=2))[:, 1].mean()

    assert spacing_m(in_view=True) > 1.5 * spacing_m(in_view=False)


def test_recombined_stops_when_every_listed_site_has_its_map():
    result = bsplan.optimize(LISTED, bsplan.ShadowedChannel(LISTED), "recombined", 30)
    assert result.n_simulations == 7  # 13 sites, two at a time


@pytest.mark.parametrize(
    ("module", "method", "settings"),
    [("antennas", "FieldReuse", "FieldSettings"), ("forecast", "Forecasting", "ForecastSettings")],
)
def test_the_released_classes_can_still_be_imported(module, method, settings):
    names = vars(importlib.import_module(f"bsplan_extras.{module}.method"))
    assert (names[method], names[settings]) == (Reuse, Reuse.options)


def test_one_cold_search_is_as_good_as_all_the_searches_before_it():
    scenario = bsplan.Scenario.paper(7)
    study = bsplan.Study(scenario, objective="shared_rate", seed=1001)
    incremental = study.run(bsplan.ShadowedChannel(scenario, 1001), 15).value
    scorer = BoundObjective(scenario, bsplan.Objective("shared_rate"))
    cold = Reuse(Problem(Ground(scenario), scorer, Reuse.options(), 1001))
    assert cold.learn(study.maps, -1, None).value > 0.995 * incremental
