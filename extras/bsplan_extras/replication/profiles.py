"""Which trials a folder of full or quick results must hold."""

import itertools
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import pandas as pd

from bsplan.experiment import protocol, tables
from bsplan.experiment.protocol import PROFILES, SERIES, STATION_COUNTS
from bsplan.experiment.trial import Trial
from bsplan_extras.replication import controls, post_hoc, readings

Plan = dict[str, Iterable[Trial]]  # the trials of each table, by the table's name


def of_reproduce(profile: str, reading: str | None = None) -> Plan:
    """What `bsplan reproduce` runs."""
    size, plan = PROFILES[profile], Plan()
    errors_db = readings.READING_ERRORS_DB if reading else size.errors_db
    for n_tx, error_db in itertools.product(STATION_COUNTS, errors_db):
        plan[f"n{n_tx}_e{error_db:g}"] = (
            post_hoc.named(reading).setting(n_tx, error_db, size.n_trials)
            if reading
            else protocol.trials(
                SERIES, range(size.n_trials), {"engine": "fast"}, n_tx=n_tx, error_db=error_db
            )
        )
    return plan


def beside_the_paper(results: Path) -> dict[Path, Plan]:
    """The other folders of the replication in `results`, each with its plan."""
    return {
        results / "sensitivity": readings.planned(readings.FULL_TRIALS, PROFILES["paper"].n_trials),
        results / "controls": controls.planned(),
        results / "post_hoc" / "search": post_hoc.planned(),
        results / "post_hoc" / "paper": of_reproduce("paper", post_hoc.NAME),
    }


def of_folder(stored: dict[str, pd.DataFrame], profile: str | None) -> Plan | None:
    """The plan that tables with this profile in their records must follow, if there is one.

    It is that of our defaults, unless the tables begin with the trials of a named reading. Its
    engine is that of their first trial.
    """
    if profile not in PROFILES or not set(stored) & set(default := of_reproduce(profile)):
        return None
    name = max(stored, key=lambda name: name.endswith("_e10"))  # all of a reading shows at 10 dB
    first = tables.trial_of(stored[name].iloc[0])
    is_botorch, first, plan = first.settings.inner_engine == "botorch", _on("fast", first), default
    for reading in post_hoc.NAMED:
        if first in post_hoc.named(reading).setting(first.n_tx, first.error_db, n_trials=1):
            plan = default if first in default.get(name, ()) else of_reproduce(profile, reading)
            break
    return (
        {k: [_on("botorch", t) for t in each] for k, each in plan.items()} if is_botorch else plan
    )


def _on(engine: str, trial: Trial) -> Trial:
    return replace(trial, settings=replace(trial.settings, engine=engine, inner_engine=engine))
