"""Regenerate results/scoreboard: `python benchmarks/scoreboard DATA [PART ...]`.

DATA is a folder that holds POWDER and Ottawa, unpacked. A part is "forecast", or the designs in one
place. The traced cities need Sionna. docs/scoreboard.md explains the figures.
"""

import argparse
import time
from pathlib import Path
from typing import Any

import designs
import forecast
import outside_data
import pandas as pd
import places
from threadpoolctl import threadpool_limits

from bsplan.experiment import tables
from bsplan.storage import write_atomically, write_json

RESULTS = Path(__file__).parents[2] / "results" / "scoreboard"
PARTS = (*places.NAMES, "forecast")


def save(path: Path, table: pd.DataFrame) -> None:
    stored = table.round(5).assign(format_version=tables.FORMAT_VERSION)
    write_atomically(path, stored.to_csv(index=False, lineterminator="\n").encode())


def run(part: str, data: Path, seeds: range) -> tuple[pd.DataFrame, dict[str, Any]]:
    """A part's trials, and the shapes (n_sites, n_rx) of its maps."""
    if part == "forecast":
        sets = {name: getattr(outside_data, name)(data) for name in outside_data.SIZES}
        return forecast.measure(sets, seeds), {k: v.field_db.shape for k, v in sets.items()}
    place = places.traced(part) if part in places.CITIES else places.outside(part, data)
    cases = [(objective, seed) for objective in designs.OBJECTIVES for seed in seeds]
    rows = [row for each in cases for row in designs.case(part, place, *each)]
    return pd.DataFrame(rows).round(3), {part: place.gain_db.shape}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}")
    parser.add_argument("--seeds", type=int, default=20, help="how many (default: 20)")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--out", type=Path, default=RESULTS)
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"unknown part {unknown.pop()!r}: choose among {', '.join(PARTS)}")
    if not arguments.data.is_dir():
        parser.error(f"{arguments.data} is no folder. docs/scoreboard.md says where the data are.")
    out, seeds = arguments.out, range(arguments.first_seed, arguments.first_seed + arguments.seeds)
    for part in arguments.parts or PARTS:
        began = time.process_time()
        with threadpool_limits(1):
            trials, shapes = run(part, arguments.data, seeds)
        save(out / f"{part}.csv", trials)
        record = {"format_version": tables.FORMAT_VERSION, "shapes": shapes}
        record["cpu_seconds"] = round(time.process_time() - began)
        write_json(out / f"{part}.json", record | tables.environment(["bsplan_extras.reuse"]))
        print(f"{part}: done in {record['cpu_seconds']} s", flush=True)
    if stored := [path for name in places.NAMES if (path := out / f"{name}.csv").exists()]:
        save(out / "summary.csv", designs.summary(pd.concat(map(pd.read_csv, stored))))
    if (out / "forecast.csv").exists():
        save(out / "forecast_summary.csv", forecast.summary(pd.read_csv(out / "forecast.csv")))


if __name__ == "__main__":
    main()
