"""The stored trials as summary.csv and the headline figure."""

import json
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from ablation import ABLATIONS
from own import OBJECTIVES
from peers import PEERS

import bsplan
from bsplan.checks import Array
from bsplan.experiment import tables
from bsplan.experiment.stats import of_means
from bsplan.plots.style import save, use_style
from bsplan.radio.scenario import grid
from bsplan.storage import write_atomically
from bsplan_extras.reuse import plots

FINE_RECEIVERS = grid((0, 0), (1000, 1000), 1000 / 136)  # 7.4 m cells, out of step with 20 m

# A name, a statistic, and its samples. They are indexed by seed, and paired on common seeds.
Row = tuple[str, Callable[..., Array], *tuple[pd.Series | pd.DataFrame, ...]]


def itself(a: Array) -> Array:
    return a


def percent_of(a: Array, b: Array) -> Array:
    return 100 * a / b


def percent_lost(before: Array, after: Array) -> Array:
    return 100 * (1 - after / before)


def simulations_needed(curve: Array, target: Array) -> Array:
    """After how many simulations the mean `curve` reaches the mean `target`; inf if never."""
    reached = curve >= target[:, None]
    return np.where(reached.any(axis=1), reached.argmax(axis=1) + 1.0, np.inf)


def runs(table: pd.DataFrame, method: str, budget: int = 58, error_db: float = 0) -> pd.DataFrame:
    same = (table["method"] == method) & (table["error_db"] == error_db)
    return table[same & (table["budget"] == budget)].set_index("seed").sort_index()


def curve(rows: pd.DataFrame) -> pd.DataFrame:
    """(seeds, simulations) the objective so far. The columns count from 1."""
    return rows.filter(regex=r"^mbps_\d+$").dropna(axis=1).rename(columns=lambda c: int(c[5:]))


def final(rows: pd.DataFrame) -> pd.Series:
    return curve(rows).iloc[:, -1]


def rescored(rows: pd.DataFrame, objective: str, receivers: Array | None = None) -> pd.Series:
    """Each row's final design on the same channel, by another objective or at other receivers."""
    scenario = bsplan.Scenario.paper(rows["n_tx"].iloc[0])
    if receivers is not None:
        scenario = bsplan.Scenario(receivers, scenario.regions)

    def score(row: pd.Series) -> float:
        gain_db = bsplan.ShadowedChannel(scenario, row.name)(json.loads(row["positions"]))
        return bsplan.Objective(objective)(scenario, gain_db, json.loads(row["power_mw"]))

    return rows.apply(score, axis=1)


def headline(table: pd.DataFrame) -> Iterator[Row]:
    """The first simulations of `reuse` and of random maps recombined, against nested BO's last."""
    nested, best = final(runs(table, "nested")), final(runs(table, "unlimited", 1))
    for method in ("reuse", "random_simulations"):
        mbps = curve(runs(table, method, 16))
        name = "reuse" if method == "reuse" else "recombined"
        yield f"{name}_simulations_needed", simulations_needed, mbps, nested
        for k in (1, 2, 3, 4, 16):
            yield f"{name}_{k}_mbps", itself, mbps[k]
            yield f"{name}_{k}_minus_nested_mbps", np.subtract, mbps[k], nested
            yield f"{name}_{k}_of_nested_percent", percent_of, mbps[k], nested
        yield f"{name}_16_of_unlimited_percent", percent_of, mbps[16], best
    if len(blind := runs(table, "random_start", 4)):
        planned = curve(runs(table, "reuse", 4))
        for k in (1, 2, 3, 4):
            yield f"planned_start_adds_{k}_mbps", np.subtract, planned[k], curve(blind)[k]


def long_runs(table: pd.DataFrame) -> Iterator[Row]:
    """58 simulations, on the usual receivers and on finer ones, and with error."""
    rows = {
        "nested": runs(table, "nested"),
        "reuse_4": runs(table, "reuse", 4),
        "reuse": runs(table, "reuse"),
        "unlimited": runs(table, "unlimited", 1),
    }
    rows["unlimited"] = rows["unlimited"].loc[rows["reuse"].index]
    on_finer = {name: rescored(each, "sum_rate", FINE_RECEIVERS) for name, each in rows.items()}
    for suffix, mbps in (("", {name: final(r) for name, r in rows.items()}), ("_fine", on_finer)):
        for name in ("nested", "reuse", "unlimited"):
            yield f"{name}{suffix}_mbps", itself, mbps[name]
        yield f"reuse_minus_nested{suffix}_mbps", np.subtract, mbps["reuse"], mbps["nested"]
        best = np.maximum(mbps["unlimited"], mbps["reuse"])
        yield f"reuse_of_best{suffix}_percent", percent_of, mbps["reuse"], best
    yield "reuse_4_minus_nested_fine_mbps", np.subtract, on_finer["reuse_4"], on_finer["nested"]
    harder = final(runs(table, "unlimited", 3))
    usual = final(rows["unlimited"])[harder.index]
    yield "more_effort_adds_mbps", np.subtract, np.maximum(harder, usual), usual
    seeds = runs(table, "reuse", error_db=10).index
    for method in ("nested", "reuse"):
        with_error = final(runs(table, method, error_db=10))[seeds]
        yield f"{method}_10db_mbps", itself, with_error
        yield f"{method}_loss_10db_percent", percent_lost, final(rows[method]), with_error
    yield "reuse_stations_on", itself, stations_above(rows["reuse"], 0.0)
    yield "reuse_stations_above_1_percent", itself, stations_above(rows["reuse"], 0.1)


def stations_above(rows: pd.DataFrame, least_mw: float) -> pd.Series:
    return rows["power_mw"].map(lambda powers: sum(p > least_mw for p in json.loads(powers)))


def rivals(table: pd.DataFrame) -> Iterator[Row]:
    """The peers, and `reuse` with a part taken out."""
    cases = [(peer, 58, 0.0) for peer in PEERS]
    cases += [(name, 30, error_db) for name, (_, error_db) in ABLATIONS.items()]
    for rival, budget, error_db in cases:
        if len(rows := runs(table, rival, budget, error_db)):
            theirs, ours = curve(rows), curve(runs(table, "reuse", 58, error_db))
            for k in (4, 16, budget):
                yield f"{rival}_{k}_mbps", itself, theirs[k]
                yield f"{rival}_{k}_minus_reuse_mbps", np.subtract, theirs[k], ours[k]


def other_channels(table: pd.DataFrame, channels: pd.DataFrame) -> Iterator[Row]:
    """Each value of each parameter of the channel, the paper's included, on the same seeds."""
    paper = table[table["seed"].isin(channels["seed"]) & (table["budget"] == 58)]
    for parameter in plots.CHANNEL_PARAMETERS:
        usual = tables.DEFAULTS[parameter]
        for value in sorted({usual, *channels[parameter]}):
            rows = paper if value == usual else channels[channels[parameter] == value]
            nested = final(runs(rows, "nested"))
            ours = curve(runs(rows, "reuse", rows.loc[rows["method"] == "reuse", "budget"].max()))
            name = f"{parameter}={value:g}"
            yield f"{name}_nested_mbps", itself, nested
            yield f"{name}_simulations_needed", simulations_needed, ours, nested
            for k in (4, 16):
                yield f"{name}_reuse_{k}_minus_nested_mbps", np.subtract, ours[k], nested
            yield from stations_on(name, rows)


def stations_on(name: str, rows: pd.DataFrame) -> Iterator[Row]:
    """In the last designs of nested BO and of `reuse`: how many stations transmit."""
    for method in ("nested", "reuse"):
        last = runs(rows, method, rows.loc[rows["method"] == method, "budget"].max())
        yield f"{name}_{method}_stations_on", itself, stations_above(last, 0.0)
        yield f"{name}_{method}_stations_above_1_percent", itself, stations_above(last, 0.1)


def shared_channels(table: pd.DataFrame) -> Iterator[Row]:
    """The path-loss indices again, under an objective that keeps stations on."""
    for index, rows in table.groupby("path_loss_index"):
        name, nested = f"shared_index={index:g}", final(runs(rows, "nested"))
        ours = curve(runs(rows, "reuse", 16))
        yield f"{name}_nested_mbps", itself, nested
        yield f"{name}_simulations_needed", simulations_needed, ours, nested
        for k in (4, 16):
            yield f"{name}_reuse_{k}_of_nested_percent", percent_of, ours[k], nested
        yield from stations_on(name, rows)


def split_of_the_gain(table: pd.DataFrame, gain: pd.DataFrame) -> Iterator[Row]:
    """From nested BO to `reuse` in three steps, each with the same number of simulations."""
    nested, powers, mixed = (
        curve(gain[gain["rung"] == rung].set_index("seed"))
        for rung in ("nested", "best_powers", "recombined")
    )
    ours = curve(runs(table, "reuse")).loc[nested.index]
    steps = {
        "powers": (powers, nested),
        "recombination": (mixed, powers),
        "positions": (ours, mixed),
    }
    for k in plots.SPLIT_AT:
        yield f"gain_{k}_total_mbps", np.subtract, ours[k], nested[k]
        for name, (after, before) in steps.items():
            yield f"gain_{k}_{name}_mbps", np.subtract, after[k], before[k]
            yield f"gain_{k}_{name}_percent", percent_of, after[k] - before[k], ours[k] - nested[k]


def percent_more(a: Array, b: Array) -> Array:
    return 100 * (a / b - 1)


def paired(name: str, table: pd.DataFrame, ours: str, theirs: str) -> Iterator[Row]:
    """By how much the column `ours` exceeds `theirs`, for each objective and number of maps."""
    for (objective, n_maps), rows in table.set_index("seed").groupby(["objective", "maps"]):
        yield f"{name}_{objective}_{n_maps}_percent", percent_more, rows[ours], rows[theirs]


def own_objectives(table: pd.DataFrame) -> Iterator[Row]:
    rows = {name: each.set_index("seed") for name, each in table.groupby("objective")}
    for name, each in rows.items():
        yield f"own_{name}_times_the_time", np.divide, each["seconds"], rows["named"]["seconds"]
        if (plain := OBJECTIVES[name][1]) != name:
            yield f"own_{name}_minus_{plain}", np.subtract, each["value"], rows[plain]["value"]


def all_rows(folder: Path, table: pd.DataFrame) -> Iterator[tuple[int, Row]]:
    """Every row of the summary, with its number of stations."""

    def by_stations(name: str) -> Iterator[tuple[int, pd.DataFrame]]:
        for path in folder.glob(f"{name}.csv*"):  # Munich needs Sionna, so a part may be missing
            yield from pd.read_csv(path).groupby("n_tx")

    for n_tx, part in table.groupby("n_tx"):
        yield from ((n_tx, row) for row in (*headline(part), *long_runs(part), *rivals(part)))
    against_trials = {"channels": other_channels, "shared": shared_load, "gain": split_of_the_gain}
    for name, rows_of in against_trials.items():
        for n_tx, part in by_stations(name):
            yield from ((n_tx, row) for row in rows_of(table[table["n_tx"] == n_tx], part))
    alone = {
        "shared_channels": shared_channels,
        "parallel": lambda part: paired("parallel", part, "parallel", "sequential"),
        "parallel_munich": lambda part: paired("munich_parallel", part, "parallel", "sequential"),
        "cold": lambda part: paired("cold", part, "cold", "incremental"),
        "own": own_objectives,
    }
    for name, rows_of in alone.items():
        for n_tx, part in by_stations(name):
            yield from ((n_tx, row) for row in rows_of(part))


def shared_load(table: pd.DataFrame, shared: pd.DataFrame) -> Iterator[Row]:
    """Ten simulations under `shared_rate`, against the searches over many error-free maps."""
    plain = final(runs(shared, "plain_search", 1))
    mbps = {
        "reuse": final(runs(shared, "reuse", 10)),
        "recombined": final(runs(shared, "random_simulations", 10)),
        "all_maps": final(runs(shared, "all_maps", 1)),
        "sum_rate_design": rescored(runs(table, "reuse", 16).loc[plain.index], "shared_rate"),
    }
    best = pd.concat([plain, *mbps.values()], axis=1).max(axis=1)
    yield "shared_plain_search_mbps", itself, plain
    for name, values in mbps.items():
        yield f"shared_{name}_of_plain_search_percent", percent_of, values, plain
        yield f"shared_{name}_of_best_percent", percent_of, values, best
    yield "shared_stations_above_1_percent", itself, stations_above(runs(shared, "reuse", 10), 0.1)


def report(folder: Path, paper_folder: Path) -> pd.DataFrame:
    """Write summary.csv and headline.png into `folder`."""
    table = plots.comparable(tables.load(folder), tables.load(paper_folder))
    lines = []
    for n_tx, (name, statistic, *samples) in all_rows(folder, table):
        seeds = sorted(set.intersection(*(set(sample.index) for sample in samples)))
        estimate = of_means(statistic, *(sample.loc[seeds] for sample in samples))
        line = {"quantity": name, "n_tx": n_tx, "trials": len(seeds)} | estimate._asdict()
        lines.append({"format_version": tables.FORMAT_VERSION} | line)
    summary = pd.DataFrame(lines).round(3)
    text = summary.to_csv(index=False, lineterminator="\n")
    write_atomically(folder / "summary.csv", text.encode())
    use_style()
    save(plots.headline(table), folder / "headline", formats=("png",))
    return summary.drop(columns="format_version")
