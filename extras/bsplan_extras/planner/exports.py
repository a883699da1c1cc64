"""The files that a planner takes away. docs/plan-reference.md describes them."""

import math
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from bsplan import __version__
from bsplan.plugins import as_json
from bsplan.storage import write_atomically, write_json
from bsplan.study.result import Result
from bsplan.study.study import Study
from bsplan_extras.planner import assumptions, freshness, tracing
from bsplan_extras.planner.answer import OURS, OWN, Answer, answer
from bsplan_extras.planner.design_table import NO_RECEIVER as NO_RECEIVER  # here in version 0.2
from bsplan_extras.planner.design_table import DesignTable
from bsplan_extras.planner.designs import Mast
from bsplan_extras.planner.exchange import Request
from bsplan_extras.planner.freshness import Basis
from bsplan_extras.planner.plan import Plan
from bsplan_extras.planner.report_folder import replace_report
from bsplan_extras.planner.rows import (
    Row,
    as_text,
    coordinates,
    readable,
    readings,
    receiver_columns,
    write_csv,
    write_rows,
)
from bsplan_extras.planner.words import OBJECTIVES, counted

FORMAT_VERSION = 1
_FIGURES = ("value", "throughput_mbps", "mean_rate_mbps", "p5_rate_mbps", "coverage")


def ask_rows(plan: Plan, requests: list[Request]) -> list[Row]:
    """The rows of ask.csv, as a person would read them."""
    if not requests:
        return []
    places = coordinates(plan, np.array([request.position for request in requests]))
    rows = []
    for request, place in zip(requests, places, strict=True):
        station = request.station
        name, site = (station.name, station.site_at(request.position)) if station else ("", "")
        rows.append({"tag": request.tag, "station": name, "site": site} | place)
    return readable(rows)


def write_ask(plan: Plan, requests: list[Request]) -> list[Row]:
    """Write ask.csv, and the receivers at which the maps are wanted, unless they are there."""
    if not (plan.folder / "ask-receivers.csv").exists():
        write_receivers(plan)
    return write_rows(plan.folder / "ask.csv", ask_rows(plan, requests))


def write_receivers(plan: Plan) -> None:
    _write_columns(plan.folder / "ask-receivers.csv", receiver_columns(plan))


def write_report(
    plan: Plan,
    result: Result,
    folder: Path,
    study: Study | None = None,
    basis: Basis | None = None,
    own: list[Mast] | None = None,
) -> list[Row]:
    """Replace the report in `folder`, whole or not at all. Returns design.csv's rows.

    `result` is that of the plan's `study` when it had `basis`, which by default is now.
    `own` is a user's design to show beside it.
    """
    study = study or plan.open_study()
    basis = basis or freshness.basis(study)
    with TemporaryDirectory() as ready:
        written = _write_files(answer(plan, study, result, own), basis, Path(ready))
        with study.locked():
            replace_report(Path(ready), folder, folder == plan.report_folder)
    return written


def _write_files(found: Answer, basis: Basis, folder: Path) -> list[Row]:
    from bsplan_extras.planner import drive_test_report, gis, page, plots  # matplotlib is slow

    plan, result = found.plan, found.results[OURS]
    traced, convergence = tracing.traced(plan, result), tracing.convergence(plan, result)
    design = DesignTable(found)
    written = write_rows(folder / "design.csv", design.cells)
    _write_service(plan, result, design, folder / "service.csv")
    if found.frontier:
        write_rows(folder / "frontier.csv", found.frontier, digits=6)

    labels = [name if n in design.stations else "" for n, name in enumerate(found.names[OURS])]
    plots.write_pictures(plan.scenario, plan.objective, result, labels, folder, traced)
    lacking = gis.write_layers(found, design, folder) if plan.projection else []

    question = freshness.question_in_words(plan, basis["question_id"])
    answered = f"{question} Answered from {counted(basis['n_maps'], 'map')}."
    forecast, checked = _forecast(plan, result, traced), tracing.in_words(plan, convergence)
    if calibration := getattr(result.forecast, "calibration", None):
        forecast += drive_test_report.in_words(calibration)
        drive_test_report.write_picture(calibration, folder)
    tables = [found.comparison_in_words()] * (plan.asks_cost or OWN in found.results)
    tables += [found.order_in_words()] * bool(plan.asks_cost and found.order)
    lines = [*found.sentences, *(f"\n{as_text(table)}" for table in tables), ""] if tables else []
    lines += [*_sentences(plan, result), *forecast, *readings(plan), *checked, *lacking, answered]
    write_atomically(folder / "summary.txt", "".join(f"{line}\n" for line in lines).encode())
    page.write_page(
        folder / freshness.PAGE,
        found,
        written,
        meaning=assumptions.meaning(plan),
        forecast=forecast + checked,
        assumptions=assumptions.listed(plan) + readings(plan) + plan.notes,
        question=answered,
        is_traced=traced is not None,
    )
    content = {"out_of_date": None} | _figures(plan, result, traced)
    content |= {"stations": list(design.stations.values())}
    content |= {"answer": found.sentences, "designs": found.comparison(), "order": found.order}
    content |= {"convergence": convergence and vars(convergence)}
    content |= {"cells": design.cells} if plan.has_sectors else {}
    content |= {"basis": basis, "files": sorted(path.name for path in folder.iterdir())}
    write_json(folder / "design.json", content)
    return written


def _figures(plan: Plan, result: Result, traced: Result | None) -> Row:
    def of(scored: Result) -> Row:
        forecast = scored.forecast and dict(
            zip(("value", "low", "high"), scored.forecast, strict=True)
        )
        return {name: getattr(scored, name) for name in _FIGURES} | {"forecast": as_json(forecast)}

    return {
        "format_version": FORMAT_VERSION,
        "bsplan_version": __version__,
        "study": {key: value for key, value in plan.study_options.items() if key != "antennas"},
        "simulator": plan.provenance,
        "crs": plan.projection and plan.projection.name,
        "north": plan.north,
        "columns": plan.columns,
        "notes": plan.notes,
        "n_simulations": result.n_simulations,
        "objective": result.objective,
        **of(result),
        "is_estimate": plan.has_sectors,
        "traced": traced and of(traced),
        "threshold_db": plan.objective.threshold_db,
        "threshold_dbm": plan.objective.threshold_dbm,
        **{name: getattr(result, name, None) for name in ("cost", "bound", "shortfall")},
        "cost_unit": plan.cost_unit,
        "history": [None if math.isnan(value) else value for value in result.history.tolist()],
    }


def _sentences(plan: Plan, result: Result) -> list[str]:
    title, form, unit = OBJECTIVES[result.objective]
    value = f"{title}, the objective: {result.value:{form}}{unit}"
    figures = str(replace(result, forecast=None))  # which has its own sentences
    lines = [figures, f"{value}, as {'estimated' if plan.has_sectors else 'simulated'}."]
    if result.objective == "shared_rate":  # two unlike figures in Mbit/s each need their name
        lines[0] = f"Sum rate: {lines[0]}"
        lines[1] += " Divide it by the number of active users to get a typical user's rate."
    if plan.asks_cost:  # the answer and its table have said all this
        lines = []
    for station, gain_db in zip(plan.stations, result.gain_db, strict=True):
        if not np.isfinite(gain_db).any():
            lines.append(f"{station.name} reaches no receiver, so it is off.")
    return lines


def _forecast(plan: Plan, result: Result, traced: Result | None) -> list[str]:
    """How far the figures can be trusted."""
    (_, form, unit), lines = OBJECTIVES[result.objective], []
    if plan.has_sectors:
        lines.append(
            "These figures are estimates: the antennas' patterns were applied to isotropic maps, "
            "which leaves out that reflected paths start in other directions."
        )
        if traced:
            lines.append(
                f"Traced with the real patterns: {traced.value:{form}}{unit}, with a mean "
                f"best-server rate of {traced.mean_rate_mbps:.1f} Mbit/s and a coverage of "
                f"{traced.coverage:.0%}."
            )
        elif plan.provenance.get("kind") == "sionna":
            lines.append("`bsplan trace` traces this design with the real patterns.")
    if forecast := (traced or result).forecast:
        expected, low, high = (f"{each:{form}}" for each in forecast)
        lines.append(
            f"Forecast for the field{', from the traced maps' * bool(traced)}: {expected}{unit}, "
            f"with a 90% interval of {low} to {high}. {getattr(forecast, 'basis', '')}"
        )
    else:
        needs = "" if plan.study_options["method"] == "reuse" else ', with method = "reuse"'
        lines.append(
            "The simulated figure is optimistic, for the search picks the places that the "
            "simulator's errors flatter. For a forecast of the field, add [[measurements]], or "
            f"set simulator_error_db in [study]{needs}."
        )
    return lines


def _write_service(plan: Plan, result: Result, design: DesignTable, path: Path) -> None:
    columns: dict[str, Any] = receiver_columns(plan)
    for key in ("station", "cell")[: 1 + plan.has_sectors]:
        columns[key] = np.array(["", *(row[key] for row in design.cells)], object)[design.server]
    sinr_db = result.sinr_db.round(2).tolist()
    columns["sinr_db"] = [value if math.isfinite(value) else "" for value in sinr_db]
    _write_columns(path, columns | {"rate_mbps": result.rate_mbps.round(3).tolist()})


def _write_columns(path: Path, columns: dict[str, Any]) -> None:
    write_csv(path, list(columns), zip(*columns.values(), strict=True))
