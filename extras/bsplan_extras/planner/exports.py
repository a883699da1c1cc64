"""The files that a planner takes away. docs/plan-reference.md describes them."""

import math
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from bsplan import __version__
from bsplan.plugins import as_json
from bsplan.storage import write_atomically, write_json
from bsplan.study.result import Result
from bsplan.study.study import Study
from bsplan_extras.io.layers.write import ReceiverGrid, write_geojson, write_kml
from bsplan_extras.planner import freshness, tracing
from bsplan_extras.planner.exchange import AskRow
from bsplan_extras.planner.freshness import Basis
from bsplan_extras.planner.plan import Plan
from bsplan_extras.planner.report_folder import replace_report
from bsplan_extras.planner.rows import (
    Row,
    cell_rows,
    coordinates,
    readings,
    receiver_columns,
    write_csv,
    write_rows,
)
from bsplan_extras.planner.words import counted

FORMAT_VERSION = 1
NO_RECEIVER = 65_535  # in best_server.tif, where 0 means no path
_FIGURES = ("value", "throughput_mbps", "mean_rate_mbps", "p5_rate_mbps", "coverage")
_IN_WORDS = {  # each objective's name, the format of its value, and its unit
    "sum_rate": ("Sum rate", ".1f", " Mbit/s"),
    "best_server": ("Mean best-server rate", ".1f", " Mbit/s"),
    "shared_rate": ("Shared rate", ".1f", " Mbit/s"),
    "proportional_fair": ("Mean of ln(rate in Mbit/s)", ".3f", ""),
    "coverage": ("Coverage", ".1%", ""),
}


def ask_rows(plan: Plan, requests: list[AskRow]) -> list[Row]:
    """The rows of ask.csv, as a person would read them."""
    if not requests:
        return []
    places = coordinates(plan, np.array([request.position for request in requests]))
    return [
        {"tag": r.tag, "station": r.station.name if r.station else ""}
        | {"site": r.station.site_at(r.position) if r.station else ""}
        | place
        | {axis: round(place[axis], 3) for axis in ("x_m", "y_m", "z_m") if axis in place}
        for r, place in zip(requests, places, strict=True)
    ]


def write_ask(plan: Plan, requests: list[AskRow]) -> list[Row]:
    """Write ask.csv, and the receivers at which the maps are wanted, unless they are there."""
    if not (plan.folder / "ask-receivers.csv").exists():
        write_receivers(plan)
    return write_rows(plan.folder / "ask.csv", ask_rows(plan, requests))


def write_receivers(plan: Plan) -> None:
    columns = receiver_columns(plan)
    write_csv(plan.folder / "ask-receivers.csv", list(columns), zip(*columns.values(), strict=True))


def write_report(
    plan: Plan,
    result: Result,
    folder: Path,
    study: Study | None = None,
    basis: Basis | None = None,
) -> list[Row]:
    """Replace the report in `folder`, whole or not at all. Returns design.csv's rows.

    `result` is that of the plan's `study` when it had `basis`, which by default is now.
    """
    study = study or plan.open_study()
    with TemporaryDirectory() as ready:
        rows = _write_files(plan, result, basis or freshness.basis(study), Path(ready))
        with study.locked():
            replace_report(Path(ready), folder, folder == plan.report_folder)
    return rows


def _write_files(plan: Plan, result: Result, basis: Basis, folder: Path) -> list[Row]:
    traced, convergence = tracing.traced(plan, result), tracing.convergence(plan, result)
    stations = _stations(plan, result)
    cells = _cells(plan, result, stations) if plan.has_sectors else stations
    rows = write_rows(folder / "design.csv", cells)
    _write_service(plan, result, cells, folder / "service.csv")
    question = freshness.question_in_words(plan, basis["question_id"])
    answered = f"{question} Answered from {counted(basis['n_maps'], 'map')}."
    checked = tracing.in_words(plan, convergence)
    summary = "\n".join([*_sentences(plan, result, traced), *checked, answered])
    write_atomically(folder / "summary.txt", f"{summary}\n".encode())

    from bsplan_extras.planner import plots  # matplotlib takes a second to load

    labels = [row["site"] or row["station"] for row in stations]
    plots.write_pictures(plan.scenario, plan.objective, result, labels, folder, traced)
    if plan.projection:
        _write_layers(plan, result, cells, plots.palette(len(cells)), folder)
    content = {"out_of_date": None} | _figures(plan, result, traced) | {"stations": stations}
    content |= {"convergence": convergence and vars(convergence)}
    content |= {"cells": cells} if plan.has_sectors else {}
    content |= {"basis": basis, "files": sorted(path.name for path in folder.iterdir())}
    write_json(folder / "design.json", content)
    return rows


def _stations(plan: Plan, result: Result) -> list[Row]:
    places = coordinates(plan, result.positions)
    served = np.bincount(result.best_server + 1, plan.objective.weights, len(plan.stations) + 1)
    return [
        {"station": station.name, "site": station.site_at(result.positions[index])}
        | places[index]
        | {"fixed": plan.scenario.is_fixed(index)}
        | _power(result.power_mw[index] * result.stations_on[index])
        | {"demand_share": float(served[index + 1] / served.sum())}
        for index, station in enumerate(plan.stations)
    ]


def _cells(plan: Plan, result: Result, stations: list[Row]) -> list[Row]:
    columns = result.cell_columns
    return [
        {"station": stations[index]["station"], "site": stations[index]["site"], "cell": ""}
        | stations[index]
        | _power(columns["power_mw"][row] * result.stations_on[index])
        | {"demand_share": float(columns["load"][row])}
        | own
        for row, (index, own) in enumerate(
            zip(columns["station"], cell_rows(plan, result), strict=True)
        )
    ]


def _power(power_mw: Any) -> Row:
    power_mw = float(power_mw)
    power_dbm = 10 * math.log10(power_mw) if power_mw > 0 else None
    return {"on": power_mw > 0, "power_mw": power_mw, "power_dbm": power_dbm}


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
        "history": [None if math.isnan(value) else value for value in result.history.tolist()],
    }


def _sentences(plan: Plan, result: Result, traced: Result | None) -> list[str]:
    title, form, unit = _IN_WORDS[result.objective]
    value = f"{title}, the objective: {result.value:{form}}{unit}"
    lines = [str(result), f"{value}, as {'estimated' if plan.has_sectors else 'simulated'}."]
    if result.objective == "shared_rate":  # two unlike figures in Mbit/s each need their name
        lines[0] = f"Sum rate: {lines[0]}"
        lines[1] += " Divide it by the number of active users to get a typical user's rate."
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
            f"with a 90% interval of {low} to {high}, if the simulator errs by "
            f"{plan.study_options['simulator_error_db']:g} dB."
        )
    else:
        needs = "" if plan.study_options["method"] == "reuse" else ', with method = "reuse"'
        lines.append(
            "The simulated figure is optimistic, for the search picks the places that the "
            "simulator's errors flatter. For a forecast of the field, set simulator_error_db in "
            f"[study]{needs}."
        )
    for station, gain_db in zip(plan.stations, result.gain_db, strict=True):
        if not np.isfinite(gain_db).any():
            lines.append(f"{station.name} reaches no receiver, so it is off.")
    return lines + readings(plan)


def _write_service(plan: Plan, result: Result, cells: list[Row], path: Path) -> None:
    columns: dict[str, Any] = receiver_columns(plan)
    for key in ("station", "cell")[: 1 + plan.has_sectors]:
        names = np.array([*(row[key] for row in cells), ""], dtype=object)
        columns[key] = names[_best_cell(result)]
    sinr_db = result.sinr_db.round(2).tolist()
    columns["sinr_db"] = [value if math.isfinite(value) else "" for value in sinr_db]
    columns["rate_mbps"] = result.rate_mbps.round(3).tolist()
    write_csv(path, list(columns), zip(*columns.values(), strict=True))


def _best_cell(result: Result) -> np.ndarray:
    return getattr(result, "best_cell", result.best_server)


def _write_layers(
    plan: Plan, result: Result, cells: list[Row], colours: np.ndarray, folder: Path
) -> None:
    assert plan.projection is not None
    points = [
        {"name": row.get("cell") or row["site"] or row["station"], "number": number} | row
        for number, row in enumerate(cells, 1)
    ]
    write_geojson(folder / "design.geojson", points)
    write_kml(folder / "design.kml", points, plan.projection)
    legend = {0: ("no path", (85, 85, 85, 255))} | {
        point["number"]: (point["name"], tuple(np.rint(255 * colour).astype(int).tolist()))
        for point, colour in zip(points, colours, strict=True)
    }
    grid = ReceiverGrid(plan.scenario.receivers, plan.projection)
    server = (_best_cell(result) + 1).astype(np.uint16)
    grid.write(folder / "best_server.tif", server, NO_RECEIVER, "Best server", legend)
    sinr_db = np.where(np.isfinite(result.sinr_db), result.sinr_db, np.nan)
    grid.write(folder / "sinr_db.tif", sinr_db.astype(np.float32), np.nan, "SINR (dB)")
    grid.write(
        folder / "rate_mbps.tif", result.rate_mbps.astype(np.float32), np.nan, "Rate (Mbit/s)"
    )
