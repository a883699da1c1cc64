"""Regenerate results/field: `python benchmarks/field [PART ...]`.

docs/antennas.md, docs/forecast.md and docs/sionna.md explain the figures.
"""

import argparse
import time
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import Any

import aims
import forecasts
import munich
import pandas as pd
import start
import whole_city

from bsplan.experiment import sweep, tables
from bsplan.storage import write_atomically, write_json
from bsplan_extras.sionna import _backend

RESULTS = Path(__file__).parents[2] / "results"
PARTS = ("forecast", "forecast_munich", "start", "aims", "city")
N_TRIALS, N_ROOFTOP_SETS, CITY_SIZES = 100, 10, (10, 100)


def save(folder: Path, name: str, table: pd.DataFrame) -> None:
    table = table.copy()
    table.insert(0, "format_version", tables.FORMAT_VERSION)
    write_atomically(
        folder / f"{name}.csv", table.to_csv(index=False, lineterminator="\n").encode()
    )


def record(folder: Path, name: str, is_traced: bool = False, **content: Any) -> None:
    content = {"format_version": tables.FORMAT_VERSION} | content
    content |= tables.environment(forecasts.MODULES)
    if is_traced:
        content["physics"] = munich.PHYSICS
        content["versions"] |= {name: version(name) for name in ("sionna-rt", "mitsuba", "drjit")}
    write_json(folder / f"{name}.json", content)


def can_trace() -> bool:
    try:
        _backend.load()
    except ImportError as error:
        print(f"What needs Munich is left out, and its stored results stay. {error}")
        return False
    return True


def swept(trials: list[Any], folder: Path, workers: int | None) -> tuple[pd.DataFrame, int]:
    """One row for each trial, and the processor seconds of them all."""
    outcomes = sweep.run(trials, folder / "cache", workers=workers)
    table = pd.DataFrame([asdict(t) | outcome for t, outcome in zip(trials, outcomes, strict=True)])
    return table.drop(columns="cpu_seconds"), round(table["cpu_seconds"].sum())


def run_forecast(folder: Path, seeds: range, in_munich: bool, workers: int | None) -> pd.DataFrame:
    """The trials in Munich, or all the others. The stored rows of the other part stay."""
    if in_munich:
        munich.traced()  # once, before the workers all want it
    trials = [each for each in forecasts.trials(seeds) if (each.case == "munich") == in_munich]
    table, seconds = swept(trials, folder, workers)
    span = {"first": seeds[0], "last": int(table["seed"].max())}
    if (path := folder / "forecast_trials.csv").exists():
        stored = pd.read_csv(path).drop(columns="format_version")
        kept = stored[(stored["case"] == "munich") != in_munich]
        table = pd.concat([kept, table] if in_munich else [table, kept], ignore_index=True)
    save(folder, "forecast_trials", table.round(3))
    save(folder, "forecast", summary := forecasts.summary(table.round(3)))
    name = "forecast_munich" if in_munich else "forecast"
    record(folder, name, in_munich, budget=forecasts.BUDGET, seeds=span, cpu_seconds=seconds)
    return summary


def run_start(folder: Path, seeds: range, workers: int | None) -> pd.DataFrame:
    munich.traced()
    table, seconds = swept(start.trials(seeds), folder, workers)
    save(folder, "start_trials", table.round(3))
    save(folder, "start", summary := start.summary(table.round(3)))
    record(folder, "start", True, seeds={"first": seeds[0], "last": seeds[-1]}, cpu_seconds=seconds)
    return summary


def run_aims(folder: Path, seeds: range) -> pd.DataFrame:
    city, began = munich.simulator(aims.N_RAYS), time.process_time()
    save(folder, "aims_trials", table := aims.measure(city, seeds))
    save(folder, "aims", summary := aims.summary(table))
    seconds = {"tracing": round(city.tracing_seconds), "run": round(time.process_time() - began)}
    record(folder, "aims", True, n_rays=aims.N_RAYS, seeds=list(seeds), cpu_seconds=seconds)
    return summary


def run_city(folder: Path, sizes: tuple[int, ...]) -> pd.DataFrame:
    save(folder, "city_trials", table := whole_city.measure(sizes))
    save(folder, "city", summary := whole_city.summary(table))
    record(folder, "city", budget=whole_city.BUDGET, seeds=whole_city.SEEDS)
    return summary


def main() -> None:
    parser = argparse.ArgumentParser(prog="python benchmarks/field", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {PARTS}; all by default")
    parser.add_argument("--out", type=Path, help="results/field; results/local/field with --trials")
    parser.add_argument(
        "--trials", type=int, help=f"of the forecast, {N_TRIALS}; the other parts shrink with it"
    )
    parser.add_argument("--workers", type=int, help="all cores by default")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()!r}: choose from {', '.join(PARTS)}")
    if (n_trials := N_TRIALS if arguments.trials is None else arguments.trials) < 2:
        parser.error("--trials must be at least 2")
    folder = arguments.out or RESULTS / ("field" if n_trials == N_TRIALS else "local/field")
    parts = arguments.parts or PARTS
    is_tracing = bool(set(parts) - {"city", "forecast"}) and can_trace()
    if "city" in parts:
        sizes = CITY_SIZES if n_trials >= N_TRIALS else CITY_SIZES[:1]
        print(run_city(folder, sizes).to_string(index=False))
    for part, in_munich in {"forecast": False, "forecast_munich": True}.items():
        if part in parts and (is_tracing or not in_munich):
            summary = run_forecast(folder, range(n_trials), in_munich, arguments.workers)
            print(summary.filter(regex="^(?!.*_(low|high)$)").to_string(index=False))
    if "start" in parts and is_tracing:
        seeds = range(max(2, n_trials * 3 // 10))
        print(run_start(folder, seeds, arguments.workers).to_string(index=False))
    if "aims" in parts and is_tracing:
        n_sets = max(2, N_ROOFTOP_SETS * n_trials // N_TRIALS)
        print(run_aims(folder, range(n_sets)).to_string(index=False))


if __name__ == "__main__":
    main()
