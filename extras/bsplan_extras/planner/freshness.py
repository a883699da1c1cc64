"""Which question and maps a report answers, and the mark on one that is out of date."""

import html
import json
import re
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from bsplan.storage import write_atomically, write_json
from bsplan.study.study import Study
from bsplan_extras.planner.plan import Plan
from bsplan_extras.planner.words import counted

MARK = "OUT-OF-DATE.txt"
UNFINISHED = ".report.partial"  # where a new report waits, and an old one leaves to
PAGE = "report.html"
_BANNER = re.compile(rb'(?<=<p id="out-of-date" role="alert">)[^<]*')
_WARNING = "OUT OF DATE: "
_LATER_KEYS = ("antennas", "simulator_error_db", "min_power_mw")  # stored only if they were set
_PLAN_WORDS = {"regions": "stations", "weights": "demand", "antennas": "sectors"}

Basis = dict[str, Any]  # all that decides a report, as JSON


def basis(study: Study) -> Basis:
    maps, retracted = study.maps, study.retracted_maps
    return {
        "question_id": study.question_id,
        "question": study.question,
        "n_maps": len(maps),
        "n_retracted": len(retracted),
        "n_invalid": len(study.invalid),
        "maps_checksum": _checksum(v for each in maps for v in (each.position, each.gain_db)),
        "measured": _checksum(v for m in study.measurements for v in vars(m).values()) or None,
    }


def question_in_words(plan: Plan, question_id: str) -> str:
    scenario, objective = plan.scenario, plan.objective
    n_fixed = sum(map(scenario.is_fixed, range(scenario.n_tx)))
    kinds = [f"{n_fixed} fixed"] * bool(n_fixed)
    if n_aimed := sum(station.sectors is not None for station in plan.stations):
        kinds.append(f"{n_aimed} with sectors")
    among = f" ({' and '.join(kinds)})" if kinds else ""
    options = [f"{key} {value}" for key, value in plan.study_options.items() if key != "antennas"]
    level = f"an SINR of {objective.threshold_db:g} dB"
    if objective.threshold_dbm is not None:
        level = f"a signal of {objective.threshold_dbm:.4g} dBm"
    return (
        f"Question {question_id}: {objective.name} for "
        f"{'even' if objective.weights is None else 'weighted'} demand, covered from "
        f"{level}; {counted(scenario.n_tx, 'station')}"
        f"{among} of up to {scenario.peak_power_mw:g} mW; "
        f"{', '.join(options)}."
    )


def state_in_words(plan: Plan, study: Study) -> str:
    renew = f"Write it with `bsplan report {plan.path}`."
    if (design := read_design(plan.report_folder)) is None:
        return f"none. {renew}"
    if cause := _why_outdated(plan, study, design, None):
        return f"out of date, for {cause}. {renew}"
    if "basis" not in design:
        return f"by an earlier release, which did not record its question and maps. {renew}"
    return f"current, in {plan.report_folder}."


def keep_marked(plan: Plan, study: Study, before: Basis) -> None:
    """Mark the study's report if it is out of date, and unmark it if it holds again.

    `before` is the study's basis when this command began.
    """
    folder = plan.report_folder
    if not (folder / "design.json").exists():
        return
    with study.locked():
        if (design := read_design(folder)) is None:
            return
        if (cause := _why_outdated(plan, study, design, before)) == design.get("out_of_date"):
            return
        warning = f"{_WARNING}{cause}. Renew this report with `bsplan report {plan.path}`.\n"
        if cause:
            (folder / MARK).touch()  # even a full disk may take an empty file
            write_atomically(folder / MARK, warning.encode())
        else:
            (folder / MARK).unlink(missing_ok=True)
        if (summary := folder / "summary.txt").exists():
            lines = summary.read_bytes().splitlines(keepends=True)
            kept = [line for line in lines if not line.startswith(_WARNING.encode())]
            write_atomically(summary, warning.encode() * bool(cause) + b"".join(kept))
        if (page := folder / PAGE).exists():
            text = html.escape(warning).encode() * bool(cause)
            write_atomically(page, _BANNER.sub(lambda _: text, page.read_bytes(), count=1))
        design.pop("out_of_date", None)
        write_json(folder / "design.json", {"out_of_date": cause} | design)


def read_design(folder: Path) -> dict[str, Any] | None:
    """The design.json in `folder`, if it is a report's."""
    try:
        design = json.loads((folder / "design.json").read_bytes())
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return None
    return design if isinstance(design, dict) and "bsplan_version" in design else None


def _why_outdated(
    plan: Plan, study: Study, design: dict[str, Any], before: Basis | None
) -> str | None:
    if any((plan.report_folder / UNFINISHED).glob("old/*")):
        return "it was cut short while it was being replaced"
    now = basis(study)
    if not isinstance(was := design.get("basis"), dict):  # an earlier release wrote the report
        return design.get("out_of_date") or _changes(
            _inferred(plan, study, design, before or now), now
        )
    return _changes(was, now)


def _inferred(plan: Plan, study: Study, design: dict[str, Any], before: Basis) -> Basis:
    """Then a study had one question, and no retractions. The rest is as the command found it."""
    was = before | {"n_retracted": 0}
    if log := Study.read(plan.folder):
        first, question = log.first_question, before["question"]
        lacking = {key: None for key in _LATER_KEYS if question.get(key)}
        if (
            first := question | lacking | {k: v for k, v in first.items() if k in question}
        ) != question:
            was |= {"question": first, "question_id": None}
    if design.get("n_simulations") != study.n_simulations:
        was["maps_checksum"] = None
    for row in design.get("stations", ()):
        position = [row[axis] for axis in ("x_m", "y_m", "z_m") if axis in row]
        if any(np.linalg.norm(np.subtract(position, at)) <= r for at, r in study.invalid):
            was["n_invalid"] = None
    return was


def _changes(was: Basis, now: Basis) -> str | None:
    differs = {key for key in now if was.get(key) != now[key]}
    causes = []
    if "question_id" in differs:
        old, new = was.get("question") or {}, now["question"]
        keys = [_PLAN_WORDS.get(key, key) for key in old | new if old.get(key) != new.get(key)]
        causes.append(f"the question has changed ({', '.join(keys)})")
    if "n_retracted" in differs and now["n_retracted"] > (was.get("n_retracted") or 0):
        causes.append("a map was retracted")
    elif "maps_checksum" in differs:
        causes.append("the study has new maps")
    if "measured" in differs:
        causes.append("the measurements have changed")
    if "n_invalid" in differs:
        causes.append("a site was marked invalid")
    return ", and ".join(causes) or None


def _checksum(arrays: Iterable[Any]) -> int:
    total = 0
    for values in arrays:
        total = zlib.crc32(np.ascontiguousarray(values, "<f8").data, total)
    return total
