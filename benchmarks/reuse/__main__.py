"""Regenerate results/reuse: `python benchmarks/reuse [PART ...]`. See docs/reuse.md."""

import argparse
import importlib
from importlib.metadata import version
from pathlib import Path

import pandas as pd
from ablation import ABLATIONS
from peers import PEERS
from records import save
from tasks import Case, Run

from bsplan.experiment import sweep
from bsplan.storage import write_atomically

RESULTS = Path(__file__).parents[2] / "results"
MANUAL = RESULTS.parent / "docs" / "reuse.md"
STATIONS = (7, 19)
# Each of these differs from the paper's channel in one parameter.
CHANNELS = [
    *({"path_loss_index": index} for index in (2.5, 3.0, 3.5)),
    *({"shadowing_db": spread_db} for spread_db in (3.0, 10.0)),
    *({"correlation_m": distance_m} for distance_m in (100.0, 400.0)),
]
# `tables.load` reads the files that begin with trials_, so those hold the paper's setting alone.
TABLES = {
    **{part: f"trials_{part}" for part in ("main", "unlimited", "peers", "ablation")},
    **{part: part for part in ("channels", "shared", "shared_channels")},
}
# Each of these is a module with the functions `cases` and `rows`.
CASES = ("gain", "parallel", "parallel_munich", "cold", "own")
PARTS = (*TABLES, *CASES, "cost", "city", "informed_city", "speedup", "opening", "report")


def runs_of(part: str, n_trials: int) -> list[Run]:
    """The runs of a part. The costly ones take only the first seeds."""

    def cases(most_seeds: int, stations: tuple[int, ...] = STATIONS) -> list[tuple[int, int]]:
        return [(n_tx, seed) for seed in range(min(n_trials, most_seeds)) for n_tx in stations]

    if part == "main":
        long = cases(30)
        return [
            *(Run("reuse", *case, also=(4, 16)) for case in long),
            *(Run("reuse", *case, budget=16, also=(4,)) for case in cases(100) if case not in long),
            *(Run("random_simulations", *case, budget=16) for case in cases(100)),
            *(Run("random_start", *case, budget=4) for case in cases(100, (7,))),
            *(Run("reuse", *case, error_db=10.0) for case in cases(16)),
        ]
    if part == "unlimited":  # with a check, on a few channels, that more effort finds little more
        harder = [
            Run("unlimited", *case, budget=3) for case in cases(max(1, min(n_trials, 30) // 6))
        ]
        return [Run("unlimited", *case, budget=1) for case in cases(100)] + harder
    if part == "peers":
        return [Run(peer, *case) for case in cases(30) for peer in PEERS]
    if part == "channels":
        return [
            Run(method, *case, budget=budget, **channel)
            for case in cases(20, (7,))
            for channel in CHANNELS
            for method, budget in (("nested", 58), ("reuse", 24))
        ]
    if part == "shared_channels":
        return [
            Run(method, *case, budget=budget, objective="shared_rate", path_loss_index=index)
            for case in cases(12, (7,))
            for index in (2.5, 3.0, 3.5, 4.0)
            for method, budget in (("nested", 58), ("reuse", 16))
        ]
    if part == "shared":
        budgets = {"reuse": 10, "random_simulations": 10, "plain_search": 1, "all_maps": 1}
        return [
            Run(method, *case, budget=budget, objective="shared_rate")
            for case in cases(16)
            for method, budget in budgets.items()
        ]
    return [
        Run(name, *case, error_db, budget=30)
        for case in cases(16, (7,))
        for name, (_, error_db) in ABLATIONS.items()
    ]


def store(folder: Path, part: str, runs: list[Run], outcomes: list[sweep.Outcome]) -> None:
    table = pd.DataFrame([row for outcome in outcomes for row in outcome["rows"]])
    seconds = pd.Series([outcome["cpu_seconds"] for outcome in outcomes])
    varied = table.loc[:, :"correlation_m"].drop(columns="seed")
    record = {
        "parameters": {name: varied[name].unique().tolist() for name in varied},
        "seeds": {"first": int(table["seed"].min()), "last": int(table["seed"].max())},
        "trials": len(runs),
        "cpu_seconds": seconds.groupby([run.method for run in runs]).sum().round(1).to_dict(),
    }
    if part == "peers":
        record["versions"] = {name: version(name) for name in ("optuna", "cmaes")}
    save(folder / f"{TABLES[part]}.csv.gz", table, record)


def run_cases(folder: Path, part: str, n_trials: int, workers: int | None) -> None:
    cases = [Case(part, case) for case in importlib.import_module(part).cases(n_trials)]
    outcomes = sweep.run(cases, folder / "cache", workers=workers)
    table = pd.DataFrame([row for outcome in outcomes for row in outcome["rows"]])
    record = {
        "seeds": {"first": int(table["seed"].min()), "last": int(table["seed"].max())},
        "trials": len(cases),
        "cpu_seconds": round(sum(outcome["cpu_seconds"] for outcome in outcomes), 1),
    }
    save(folder / f"{part}.csv", table, record)


def write_report(folder: Path) -> None:
    """The summary and the figure. The manual's tables follow the stored results alone."""
    import manual
    from report import report

    print(report(folder, RESULTS / "paper").to_string(index=False))
    if folder.resolve() == (RESULTS / "reuse").resolve():
        write_atomically(MANUAL, manual.page(MANUAL.read_text("utf-8"), folder).encode())


def main() -> None:
    parser = argparse.ArgumentParser(prog="python benchmarks/reuse", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {PARTS}; all by default")
    parser.add_argument("--out", type=Path, help="results/reuse; results/local/reuse with --trials")
    parser.add_argument("--trials", type=int, help="100, of which costly parts take 6 to 30")
    parser.add_argument("--workers", type=int, help="all cores by default")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()!r}: choose from {', '.join(PARTS)}")
    n_trials = 100 if arguments.trials is None else arguments.trials
    if not 2 <= n_trials <= 100:
        parser.error("--trials must be 2 to 100, for results/paper holds seeds 0 to 99")
    folder = arguments.out or RESULTS / ("reuse" if n_trials == 100 else "local/reuse")
    for part in arguments.parts or PARTS:
        if part in TABLES:
            runs = runs_of(part, n_trials)
            store(folder, part, runs, sweep.run(runs, folder / "cache", workers=arguments.workers))
        elif part in CASES:
            run_cases(folder, part, n_trials, arguments.workers)
        elif part == "report":
            write_report(folder)
        else:
            print(importlib.import_module(part).measure(folder).to_string(index=False))


if __name__ == "__main__":
    main()
