"""The processor time to open a study of 500 maps and get its next request, against one search."""

import statistics
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import pandas as pd
from cost import warm_up
from records import save
from threadpoolctl import threadpool_limits

import bsplan
from bsplan.methods.base import Problem
from bsplan.methods.maps import Map
from bsplan.radio.ground import Ground
from bsplan.radio.objectives import BoundObjective
from bsplan_extras.reuse import Reuse

N_MAPS, STATIONS, REPEATS, SEED = 500, (7, 19), 5, 0


def seconds_of(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def one_study(n_tx: int, path: str) -> dict[str, float]:
    """The median seconds of each kind of work."""
    scenario = bsplan.Scenario.paper(n_tx)
    channel, study = bsplan.ShadowedChannel(scenario, SEED), bsplan.Study(scenario, path=path)
    study.run(channel, -(-N_MAPS // n_tx))
    study.request()
    scorer = BoundObjective(scenario, bsplan.Objective())

    def search(maps: list[Map]) -> None:
        Reuse(Problem(Ground(scenario), scorer, Reuse.options(), SEED)).learn(maps, -1, None)

    def reopen(seed: int) -> None:
        bsplan.Study(scenario, path=path, seed=seed).request()

    rows = []
    for repeat in range(REPEATS):
        request = study.open_requests[0]
        study.deliver(request.id, channel([request.position])[0])
        work = {
            "one_search": partial(search, [Map(m.position, m.gain_db) for m in study.maps]),
            "same_question": partial(reopen, 0),
            "one_cold_search": partial(search, study.maps),
            "new_question": partial(reopen, 1 + repeat),
        }
        rows.append({name: seconds_of(each) for name, each in work.items()})
    medians = {f"{name}_seconds": statistics.median(row[name] for row in rows) for name in rows[0]}
    return {"n_tx": n_tx, "maps": study.n_maps, **medians}


def measure(folder: Path) -> pd.DataFrame:
    """Write opening.csv. One search is a new method's of all the maps, as after `add_maps`.

    A new question has a cold search, which is that search and several more rounds.
    """
    warm_up()
    with tempfile.TemporaryDirectory() as path, threadpool_limits(1):
        table = pd.DataFrame([one_study(n_tx, f"{path}/{n_tx}") for n_tx in STATIONS])
    table["same_in_searches"] = table["same_question_seconds"] / table["one_search_seconds"]
    table["new_in_cold_searches"] = table["new_question_seconds"] / table["one_cold_search_seconds"]
    save(folder / "opening.csv", table.round(3), {"parameters": {"repeats": REPEATS, "seed": SEED}})
    return table.round(3)
