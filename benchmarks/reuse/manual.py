"""The tables of docs/reuse.md, written from the files in results/reuse."""

import functools
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from bsplan.experiment.protocol import STATION_COUNTS
from bsplan_extras.replication.pages import filled
from bsplan_extras.replication.quotes import markdown

Table = Iterator[list[object]]  # the headings, and then each row
BOTH = [f"{n_tx} stations" for n_tx in STATION_COUNTS]


class Stored:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def read(self, name: str) -> pd.DataFrame:
        return pd.read_csv(self.folder / f"{name}.csv")

    @functools.cached_property
    def summary(self) -> pd.DataFrame:
        return self.read("summary").set_index(["quantity", "n_tx"]).sort_index()

    def trials(self, quantity: str, n_tx: int = 7) -> int:
        return int(self.summary.loc[(quantity, n_tx), "trials"])

    def mean(self, quantity: str, n_tx: int = 7) -> str:
        return f"{self.summary.loc[(quantity, n_tx), 'value']:.1f}"

    def band(self, quantity: str, n_tx: int = 7, digits: int = 1) -> str:
        return band(self.summary.loc[(quantity, n_tx), ["value", "low", "high"]], digits)

    def both(self, quantity: str, digits: int = 1) -> list[str]:
        return [self.band(quantity, n_tx, digits) for n_tx in STATION_COUNTS]


def band(figures: pd.Series, digits: int) -> str:
    """Only a number of simulations can be infinite, if the run ends before they are enough."""
    text = "{} ({} to {})".format(*(f"{each:z.{digits}f}" for each in figures))
    return text.replace("inf", "more than were run")


def against_nested(stored: Stored) -> Table:
    columns = [(method, n_tx) for n_tx in STATION_COUNTS for method in ("reuse", "recombined")]
    labels = {"reuse": "`reuse`, {} stations", "recombined": "Random maps recombined, {}"}
    yield ["Simulations", *(labels[method].format(n_tx) for method, n_tx in columns)]
    for k in (1, 2, 3, 4, 16):
        yield [k, *(stored.band(f"{m}_{k}_of_nested_percent", n_tx) for m, n_tx in columns)]
    needed = (stored.band(f"{m}_simulations_needed", n_tx, 0) for m, n_tx in columns)
    yield ["Needed to match nested BO", *needed]


def longer_runs(stored: Stored) -> Table:
    yield ["Longer runs of `reuse`", "Channels", *BOTH]
    for label, quantity in {
        "Lead over nested BO after 4 simulations, in Mbit/s": "reuse_4_minus_nested_mbps",
        "The same designs, scored on a shifted 7.4 m grid": "reuse_4_minus_nested_fine_mbps",
        "Lead over nested BO after 58 simulations, in Mbit/s": "reuse_minus_nested_mbps",
        "The same designs, scored on the shifted grid": "reuse_minus_nested_fine_mbps",
        "Percentage of the best design found, after 58": "reuse_of_best_percent",
        "Percentage lost to 10 dB of error, after 58": "reuse_loss_10db_percent",
        "What nested BO loses on the same channels": "nested_loss_10db_percent",
    }.items():
        yield [label, stored.trials(quantity), *stored.both(quantity)]


def split(stored: Stored) -> Table:
    yield ["Stations", "Simulations", "Powers", "Recombination", "Positions", "All three"]
    steps = ("powers", "recombination", "positions", "total")
    for n_tx in STATION_COUNTS:
        for k in (4, 16, 58):
            yield [n_tx, k, *(stored.band(f"gain_{k}_{step}_mbps", n_tx) for step in steps)]


def channels(stored: Stored) -> Table:
    needed = "Simulations needed to match it"
    yield ["Channel", "Nested BO, Mbit/s", needed, "Lead after 4", "Lead after 16"]
    for label, name in {
        "The paper's": "path_loss_index=4",
        **{f"Path-loss index {index}": f"path_loss_index={index}" for index in (3.5, 3, 2.5)},
        **{f"Shadowing of {db} dB": f"shadowing_db={db}" for db in (3, 10)},
        **{f"Correlated over {m} m": f"correlation_m={m}" for m in (100, 400)},
    }.items():
        yield [
            label,
            stored.mean(f"{name}_nested_mbps"),
            stored.band(f"{name}_simulations_needed", digits=0),
            *(stored.band(f"{name}_reuse_{k}_minus_nested_mbps") for k in (4, 16)),
        ]


def shared_channels(stored: Stored) -> Table:
    nested = ["Nested BO's stations on", "Simulations needed to match it"]
    yield ["Path-loss index", *nested, "`reuse` after 4, in %", "After 16, in %"]
    for index in (4, 3.5, 3, 2.5):
        name = f"shared_index={index}"
        yield [
            index,
            stored.mean(f"{name}_nested_stations_on"),
            stored.band(f"{name}_simulations_needed", digits=0),
            *(stored.band(f"{name}_reuse_{k}_of_nested_percent") for k in (4, 16)),
        ]


def shared(stored: Stored) -> Table:
    yield ["Design", *BOTH]
    for label, name in {
        "`reuse`, 10 simulations": "reuse",
        "Random maps recombined, 10 simulations": "recombined",
        "The design of `reuse` for the sum rate, 16 simulations": "sum_rate_design",
        "The search of `reuse` on the yardstick's maps": "all_maps",
    }.items():
        yield [label, *stored.both(f"shared_{name}_of_plain_search_percent")]


def in_flight(stored: Stored) -> Table:
    yield ["Channel", "Stations", "Objective", "Seeds", "After 24 maps", "After 80 maps"]
    for label, part, n_tx, objective in (
        ("The paper's", "parallel", 7, "sum_rate"),
        ("The paper's", "parallel", 19, "sum_rate"),
        ("The paper's", "parallel", 7, "shared_rate"),
        ("Munich", "munich_parallel", 5, "sum_rate"),
        ("Munich", "munich_parallel", 5, "shared_rate"),
    ):
        names = [f"{part}_{objective}_{n_maps}_percent" for n_maps in (24, 80)]
        changes = (stored.band(name, n_tx) for name in names)
        yield [label, n_tx, f"`{objective}`", stored.trials(names[0], n_tx), *changes]


def reopening(stored: Stored) -> Table:
    new = "Reopening with a new question, which needs a cold search"
    yield ["Stations", "One search", "Reopening", new]
    for row in stored.read("opening").itertuples():
        seconds = (row.one_search_seconds, row.same_question_seconds, row.new_question_seconds)
        yield [row.n_tx, *(f"{each:.2f} s" for each in seconds)]


def cold(stored: Stored) -> Table:
    yield ["Objective", *BOTH]
    for objective in ("sum_rate", "shared_rate"):
        yield [f"`{objective}`", *stored.both(f"cold_{objective}_133_percent", 2)]


def own(stored: Stored) -> Table:
    times = ["Time if it offers nothing", "Time with an offer"]
    yield ["Objective", *times, "What the offer changes, in Mbit/s"]
    yield [
        "The sum rate, written as a subclass",
        stored.band("own_disguised_times_the_time"),
        "",
        "",
    ]
    for label, plain, offer in (
        ("The sum rate less a price on power, with `screen_with`", "thrifty", "thrifty_screened"),
        ("A capped rate, as a `Utility`", "capped", "capped_utility"),
    ):
        times = [stored.band(f"own_{name}_times_the_time") for name in (plain, offer)]
        yield [label, *times, stored.band(f"own_{offer}_minus_{plain}")]


def peers(stored: Stored) -> Table:
    yield ["Difference from `reuse`, in Mbit/s", *BOTH]
    for label, name in {
        "Optuna's GP sampler": "optuna_gp",
        "Optuna's TPE sampler, which models where the good tries lie": "tpe",
        "BO in a box around the best placement, after TuRBO-1": "trust_region",
        "BO that moves one station at a time": "one_at_a_time",
        "CMA-ES, an evolution strategy": "cma_es",
        "Greedy selection among the maps that `reuse` simulates": "greedy",
    }.items():
        yield [label, *stored.both(f"{name}_58_minus_reuse_mbps")]


def ablation(stored: Stored) -> Table:
    yield ["Without", "After 4 simulations", "After 16"]
    for label, name in {
        "Any model: random maps recombined": "random_simulations",
        "The plan: every station explores": "no_plan",
        "The GP: path loss and offsets only": "no_gp",
        "The bonus for the unknown": "no_optimism",
        "Exploring by free stations": "idle_stay",
        "The planned first simulation": "random_start",
        "Denoising, at 10 dB of error": "no_denoising",
    }.items():
        yield [label, *(stored.band(f"{name}_{k}_minus_reuse_mbps") for k in (4, 16))]


def cost(stored: Stored) -> Table:
    yield ["Receivers", "Error", "Mean per simulation", "Slowest", "Memory"]
    for row in stored.read("cost").itertuples():
        error = f"{row.error_db:g} dB" if row.error_db else "none"
        times = (f"{ms} ms" for ms in (row.mean_ms_per_simulation, row.slowest_ms))
        yield [f"{row.n_rx:,}", error, *times, f"{row.peak_mb} MB"]


def district(stored: Stored) -> Table:
    setting = ["Stations", "Receivers", "Objective", "Simulations"]
    yield [*setting, "Seconds per simulation", "Slowest", "Memory", "Left to gain"]
    runs = stored.read("city").groupby(["n_tx", "objective"]).first()
    for case, rows in stored.read("city_summary").groupby(["n_tx", "objective"], sort=False):
        figures, run = rows.set_index("figure"), runs.loc[case]
        seconds, worst = figures.loc["seconds_per_simulation"], figures["most"]
        yield [
            case[0],
            f"{run['n_rx']:,.0f}",
            f"`{case[1]}`",
            f"{run['simulations']:.0f}",
            band(seconds[["mean", "low", "high"]], 2 if seconds["mean"] < 1 else 1),
            f"{worst['slowest_seconds']:.1f} s",
            f"{worst['peak_gb']:.1f} GB",
            f"{worst['left_to_gain_percent']:.2f}%",
        ]


TABLES = (
    *(against_nested, longer_runs, split, channels, shared_channels, shared, in_flight),
    *(reopening, cold, own, peers, ablation, cost, district),
)


def page(text: str, folder: Path) -> str:
    """The manual's `text`, with each table as the results in `folder` give it."""
    stored, parts = Stored(folder), {}
    for table in TABLES:
        headings, *rows = table(stored)
        parts[table.__name__] = markdown([*map(str, headings)], rows)
    return filled(text, parts)
