"""Are stored trials whole, and do they come from this code?

One rounding difference can send BO down another path, so on another CPU whole runs agree only
in distribution. Everything that involves no GP must agree to the stored digits.
"""

import json
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import bsplan
from bsplan.checks import Array
from bsplan.experiment import sweep, tables
from bsplan.experiment.curves import STATED_OF_THE_WORLD as WORLD
from bsplan.experiment.curves import Curves
from bsplan.experiment.trial import Trial
from bsplan_extras.replication import agreement, audit, claims, pages, profiles

TOLERANCE_MBPS = 2e-3  # stored throughputs have four decimals, and positions six
FALSE_ALARM_RATE = 1e-3
MOST_SHOWN = 5  # faults of one kind
# With BoTorch in the inner loop, each simulation of nested BO takes seconds. A smaller budget
# gives the start of the same curve, so only this many simulations are run again.
BOTORCH_NESTED_BUDGET = 2
_AUDITS = {
    "match the checksums in their records": audit.Folder.checksum_faults,
    "hold each seed, curve and setting of their records and profiles once": audit.Folder.gaps,
    "hold only curves and designs that a run could have produced": audit.Folder.impossibilities,
}


@dataclass(frozen=True)
class Check:
    """A finding. One that `is_note` fails nothing, but the reader should know of it."""

    passed: bool
    text: str
    is_note: bool = False


def verify(
    folder: Path, sample: int, seed: int, workers: int | None = None, progress: bool = True
) -> list[Check]:
    """Check all files and designs in `folder`, and rerun `sample` trials of each of its series.

    The paper's folder in a checkout brings the run on BoTorch along.
    """
    sets = {"": _load(folder)}
    if _is_published(folder) and agreement.folders(botorch := folder.parent / agreement.FOLDER):
        sets[f"{botorch}: "] = _load(botorch)

    def named(prefix: str, findings: list[Check]) -> list[Check]:
        return [replace(check, text=prefix + check.text) for check in findings]

    def without_reruns() -> list[Check]:
        findings = inspect(folder)
        for prefix, table in sets.items() if _all_pass(findings) else ():
            findings += named(prefix, [_designs(table)])
        return findings

    reruns = []
    with ThreadPoolExecutor(1) as thread:  # this process is idle while its workers rerun trials
        checked = thread.submit(without_reruns)
        try:
            for prefix, table in sets.items():
                shuffled = table.sample(frac=1, random_state=seed)
                chosen = shuffled.groupby(["n_tx", "error_db", "method", "kernel"]).head(sample)
                reruns += named(prefix, _reruns(chosen, workers, progress))
        except Exception:  # altered data may not even run, and the other checks then say why
            if _all_pass(checked.result()):
                raise
        return [*checked.result(), *reruns]


def _load(folder: Path) -> pd.DataFrame:
    return pd.concat(map(tables.load, _parts(folder)), ignore_index=True)


def _parts(folder: Path) -> list[Path]:
    return (agreement.folders(folder) if agreement.is_its_folder(folder) else []) or [folder]


def _is_published(folder: Path) -> bool:
    return folder.name == "paper" and pages.has_generated_parts(folder.parent)


def _all_pass(findings: list[Check]) -> bool:
    return all(check.passed for check in findings)


def inspect(folder: Path) -> list[Check]:
    """The checks that run no trial. In a checkout they cover all that the replication reports."""
    results, plans = folder.parent, dict[Path, profiles.Plan | None].fromkeys(_parts(folder))
    botorch = folder if agreement.is_its_folder(folder) else None
    if _is_published(folder):
        botorch = results / agreement.FOLDER
        plans = {folder: profiles.of_reproduce("paper"), **profiles.beside_the_paper(results)}
        plans |= dict.fromkeys(agreement.folders(botorch))
    found = [audit.Folder(each, plan) for each, plan in plans.items()]
    count = sum(len(each.tables) for each in found)
    findings = [
        _check(f"{count} tables {text}", [fault for each in found for fault in faults(each)])
        for text, faults in _AUDITS.items()
    ]
    if botorch:
        findings.append(_completeness(botorch))
    if _all_pass(findings):
        reports = [each.folder for each in found if each.has_claims()]
        if reports:
            faults = [fault for each in reports for fault in _claim_faults(each)]
            findings.append(_check("The stored verdicts follow from the tables", faults))
        if _is_published(folder):
            text = "The figures that the README and docs/replication.md quote follow from them"
            findings.append(_check(text, pages.differences(results)))
    return [*findings, _fingerprints(found)]


def _completeness(botorch: Path) -> Check:
    """An unfinished run is a note. A trial that is stored twice, or of another setting, fails."""
    table = agreement.load(botorch)
    faults = [*audit.against_plan(table, agreement.allowed(), may_lack=True)] if len(table) else []
    if faults:
        return _check(f"The tables in {botorch} are of Fig. 3 on BoTorch alone", faults)
    if lacking := agreement.what_is_missing(table):
        return Check(True, f"{botorch} is UNFINISHED. It lacks {lacking}.", is_note=True)
    return Check(True, f"{botorch} holds every trial that is planned for it")


def _check(text: str, faults: list[str]) -> Check:
    more = [f"and {len(faults) - MOST_SHOWN} more"] * (len(faults) > MOST_SHOWN)
    lines = [f"It is not true that {text[0].lower()}{text[1:]}:", *faults[:MOST_SHOWN], *more]
    return Check(not faults, "\n         ".join(lines) if faults else text)


def _fingerprints(found: list[audit.Folder]) -> Check:
    is_ours = {
        each.folder: [stored == ours for stored, ours in each.fingerprints()] for each in found
    }
    total = sum(map(len, is_ours.values()))
    others = {folder: same.count(False) for folder, same in is_ours.items() if not all(same)}
    if not others:
        return Check(True, f"All {total} records carry the fingerprint of this code")
    where = ", ".join(f"{count} in {folder}" for folder, count in others.items())
    return Check(
        True,
        f"{sum(others.values())} of {total} records were NOT made by this code: {where}. Their "
        "fingerprint is another, and the reruns say whether the two still agree. "
        "docs/replication.md has the commands that make the tables anew.",
        is_note=True,
    )


def _claim_faults(folder: Path) -> Iterator[str]:
    path, data = folder.parent / "claims.csv", Curves(tables.load(folder))
    fresh = claims.judge(data).set_index("claim")
    stored = pd.read_csv(path, dtype={"paper": str}).set_index("claim")
    if stored.index.str.contains(claims.IMPROVED).any():  # an earlier release judged these
        stored = stored[~stored.index.str.contains(claims.IMPROVED)]
        fresh = fresh[~fresh.index.str.contains(claims.IMPROVES)]
    for claim in fresh.index.union(stored.index):
        if claim not in fresh.index or claim not in stored.index:
            where = "file" if claim in stored.index else "tables"
            yield f"{path}: {claim!r} is only in the {where}"
        elif not claims.are_alike(stored.loc[claim], fresh.loc[claim]):
            yield f"{path}: {claim!r} should read {fresh.loc[claim].tolist()}"


def _curve(row: pd.Series) -> Array:
    return row[[f"mbps_{k}" for k in range(1, row["budget"] + 1)]].to_numpy(float)


def _designs(table: pd.DataFrame) -> Check:
    """Score every stored design on its channel again."""
    agreeing = 0
    for _, rows in table.groupby(["n_tx", "seed", "channel", *WORLD], dropna=False):
        trial = tables.trial_of(rows.iloc[0])
        worlds = [trial.world(each) for each in range(trial.n_channels)]  # once for all the rows
        for row in rows.to_dict("records"):
            design = (np.array(json.loads(row[name])) for name in ("positions", "power_mw"))
            by_channel = zip(worlds, *(np.split(each, len(worlds)) for each in design), strict=True)
            mbps = sum(
                bsplan.throughput(scenario, channel.true_gain_db(positions), power_mw)
                for (scenario, channel), positions, power_mw in by_channel
            )
            agreeing += abs(mbps - row[f"mbps_{row['budget']}"]) <= TOLERANCE_MBPS
    text = f"{agreeing} of {len(table)} stored designs score their stored throughput"
    return Check(agreeing == len(table), text)


def _reruns(chosen: pd.DataFrame, workers: int | None, progress: bool) -> list[Check]:
    rows = [row for _, row in chosen.iterrows()]
    trials = [_affordable(tables.trial_of(row)) for row in rows]
    with tempfile.TemporaryDirectory() as cache:
        outcomes = sweep.run(trials, Path(cache), workers=workers, progress=progress)
    gaps = [
        new["mbps"] - _curve(row)[: len(new["mbps"])]
        for new, row in zip(outcomes, rows, strict=True)
    ]
    agrees = [np.abs(gap) <= TOLERANCE_MBPS for gap in gaps]

    without_gp = [
        same[: trial.budget if trial.method == "random" else trial.settings.n_init].all()
        for trial, same in zip(trials, agrees, strict=True)
        if trial.method in ("random", "placement", "pure")
    ]
    exact = Check(
        all(without_gp),
        f"{sum(without_gp)} of {len(without_gp)} rerun trials agree wherever no GP is involved",
    )
    diverged = [i for i, same in enumerate(agrees) if not same.all()]
    text = f"{len(trials) - len(diverged)} of {len(trials)} rerun trials agree at every step"
    if short := sum(len(gap) < row["budget"] for gap, row in zip(gaps, rows, strict=True)):
        text += f" ({short}, of nested BO, in their first {BOTORCH_NESTED_BUDGET} simulations only)"
    paths = Check(True, text)
    if diverged:
        # Chance moves a run up as often as down. A change to one method must not hide among all.
        changes = pd.DataFrame(
            {"method": trials[i].method, "final": gaps[i][-1], "average": gaps[i].mean()}
            for i in diverged
        )
        groups = [changes, *(group for _, group in changes.groupby("method"))]
        p_values = [_p_value(g[c].to_numpy()) for g in groups for c in ("final", "average")]
        p_value = min(1.0, min(p_values) * len(p_values))
        is_chance = p_value >= FALSE_ALARM_RATE
        # Even if every run moved the same way, the test could not reject chance with so few.
        is_blind = 2.0 ** (1 - len(diverged)) * len(p_values) >= FALSE_ALARM_RATE
        text += f"; the others end {changes['final'].mean():+.2f} Mbit/s from the stored ones on "
        if is_blind:
            text += "average, and are too few to tell chance from a fault. Raise --sample."
        else:
            text += f"average, which {'is' if is_chance else 'is not'} chance (p = {p_value:.2g})"
        paths = Check(is_chance, text, is_note=is_blind)
    return [exact, paths] if without_gp else [paths]


def _affordable(trial: Trial) -> Trial:
    if trial.method == "nested" and trial.settings.inner_engine == "botorch":
        return replace(trial, budget=min(trial.budget, BOTORCH_NESTED_BUDGET))
    return trial


def _p_value(changes: Array) -> float:
    """Wilcoxon's test of changes that are symmetric about zero."""
    changes = changes[np.abs(changes) > TOLERANCE_MBPS]
    return float(stats.wilcoxon(changes).pvalue) if len(changes) > 1 else 1.0
