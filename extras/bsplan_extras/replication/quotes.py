"""The replication's figures as Markdown, computed from the stored trials."""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from bsplan.checks import Array
from bsplan.experiment import tables
from bsplan.experiment.paper_values import PAPER
from bsplan.experiment.protocol import STATION_COUNTS, Curves
from bsplan.experiment.stats import Estimate
from bsplan_extras.replication import agreement, claims, controls, diagnosis, post_hoc

_STATIONS = [f"{n_tx} stations" for n_tx in STATION_COUNTS]
_READINGS = {"Our defaults": "verdict", "Post hoc, on fresh seeds": "verdict_post_hoc"}


def parts(results: Path) -> dict[str, str]:
    """Each generated part of the README and of docs/replication.md, by name."""
    default, found = Curves(tables.load(results / "paper")), diagnosis.table(results)
    kinds = claims.kinds(found)
    on_botorch, compared = agreement.load(results / agreement.FOLDER), _rivals(results, default)
    return {
        "result": _result(compared),
        "findings": _findings(compared, found),
        "botorch_summary": botorch_summary(on_botorch, default),
        "headline": headline(results, default),
        "reuse": _reuse(results) + "\n" + _places(results),
        "botorch": botorch(on_botorch, default),
        "tally": tally(found),
        "numbers": _claims(found[kinds == "quoted numbers"]),
        "orderings": _claims(found[kinds == "orderings"]),
        "causes": causes(found),
        "search": search(results),
        "controls": rivals(results, default),
        "gains": gains(results, default),
        "luck": luck(results, default),
        "engines": engines(results),
    }


def markdown(headings: Sequence[str], rows: Iterable[Iterable[Any]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def interval(value: float, low: float, high: float) -> str:
    """Only the step at which one curve passes another can be infinite."""
    if math.isnan(low):
        return f"{value:z.1f} (too few trials for an interval)"
    text = f"{value:z.1f} ({low:z.1f} to {high:z.1f})"
    return text.replace("inf", "never").replace(" (never to never)", "")


def headline(results: Path, default: Curves) -> str:
    """The mean throughput of the paper's method and of ours, on the same channels."""
    ours = tables.read(results / "reuse" / "trials_main.csv.gz")
    rivals = _rivals(results, default)

    def of_paper(label: str, rival: str, simulations: int) -> list[Any]:
        return [label, simulations, *(f"{each[rival].mean():.1f}" for each in rivals)]

    def of_ours(label: str, method: str, simulations: int) -> list[Any]:
        where = {"method": method, "error_db": 0, "budget": 16}
        curves = (tables.curves(ours, n_tx=n_tx, **where) for n_tx in STATION_COUNTS)
        return [label, simulations, *(f"{each[:, simulations - 1].mean():.1f}" for each in curves)]

    rows = [
        of_paper("Hexagon, the paper's baseline", controls.HEXAGON, 1),
        of_paper(controls.BEST_GOOD_HEXAGON, controls.BEST_GOOD_HEXAGON, 1),
        of_paper("Nested BO, the paper's method", controls.NESTED, 58),
    ]
    for simulations in (4, 16):
        rows.append(of_ours("Random maps recombined", "random_simulations", simulations))
        rows.append(of_ours("Map reuse, ours", "reuse", simulations))
    return markdown(["Method", "Simulations", *_STATIONS], rows)


def _rivals(results: Path, default: Curves) -> list[dict[str, Array]]:
    """For each number of stations, the final throughputs (trials,) of `controls.rivals`."""
    found = (controls.rivals(results, default, n_tx) for n_tx in STATION_COUNTS)
    return [{label: curves[:, -1] for label, curves in each.items()} for each in found]


def _result(rivals: list[dict[str, Array]]) -> str:
    ours, strong = (
        " and ".join(f"{_gain(each, controls.NESTED, rival).value:.1f}%" for each in rivals)
        for rival in (controls.HEXAGON, controls.BEST_GOOD_HEXAGON)
    )
    papers = " and ".join(f"{PAPER[f'gain_{n_tx}']}%" for n_tx in STATION_COUNTS)
    return (
        f"**The paper's result:** with 7 and 19 stations, nested BO gives {papers} more throughput "
        f"than a hexagonal grid. **We find {ours}**,\nbut only {strong} once the grid has its best "
        "spacing and good powers."
    )


def _findings(rivals: list[dict[str, Array]], found: pd.DataFrame) -> str:
    ours, fresh = (found[column].value_counts() for column in _READINGS.values())
    counts = [ours.get(verdict, 0) for verdict in claims.VERDICTS]
    few, many = (interval(*_gain(each, controls.NESTED, controls.RANDOM)) for each in rivals)
    return (
        f"- **Of the paper's {len(found)} claims, {counts[0]} replicate as we read it**, "
        f"{counts[1]} are close, {counts[2]} are inconclusive and {counts[3]} do not replicate.\n"
        f"  With one of {post_hoc.N_TRIED} other readings, chosen post hoc with the paper's "
        f"numbers in view, {fresh.get('replicated', 0)} replicate on fresh seeds and "
        f"{fresh.get('close', 0)} are close.\n"
        "- **The outer loop adds little.** Nested BO's gain in percent over random placements, "
        f"with the same search for powers, is {few}\n  with 7 stations and {many} with 19. "
        "Brackets hold 95% confidence intervals."
    )


def _reuse(results: Path) -> str:
    summary = pd.read_csv(results / "reuse" / "summary.csv").set_index(["quantity", "n_tx"])
    value, trials = summary["value"].to_dict(), summary["trials"].to_dict()

    def needed(*quantities: str) -> str:
        counts = sorted({value[f"{each}_simulations_needed", 7] for each in quantities})
        return " to ".join(f"{each:g}" for each in dict.fromkeys([counts[0], counts[-1]]))

    steps, lower = ("powers", "recombination", "positions"), ("2.5", "3", "3.5")
    few, many = (
        agreement.listed([f"{value[f'gain_58_{step}_mbps', n_tx]:.1f}" for step in steps])
        for n_tx in STATION_COUNTS
    )
    return (
        f"- **With 7 stations, map reuse matches nested BO's 58 simulations with {needed('reuse')}"
        f"**, and random maps recombined do with {needed('recombined')}.\n"
        "- **[Where the gain comes from](docs/reuse.md#where-the-gain-comes-from).** At 58 "
        "simulations each, better powers, then recombination, and then the choice\n  of positions "
        f"add {few} Mbit/s with 7 stations, and {many} with 19, on "
        f"{trials['gain_58_total_mbps', 7]} channels. Better powers need no reuse of maps.\n"
        "- **[Where signals fade more slowly](docs/reuse.md#on-other-channels)**, at path-loss "
        "indices of 2.5 to 3.5, the paper's objective leaves one station\n  of 7 in use. On that "
        f"one-station problem map reuse needs {needed(*(f'path_loss_index={i}' for i in lower))} "
        "simulations to match nested BO. With an objective that counts each cell's\n  load, it "
        f"keeps all stations on, and needs {needed(*(f'shared_index={i}' for i in lower))}."
    )


def _places(results: Path) -> str:
    found = pd.read_csv(results / "scoreboard" / "summary.csv").query("objective == 'shared_rate'")
    means = found.pivot(index="place", columns=["method", "figure"], values="mean")
    cities = means.loc[["munich", "florence", "san_francisco"], (slice(None), "after_4")]

    def span(method: str) -> str:
        return f"{cities[method].min().item():.0f} to {cities[method].max().item():.0f}%"

    return (
        f"- **[In three ray-traced districts](docs/scoreboard.md)**, 4 simulations of map reuse "
        f"reach {span('reuse')} of the best design found, and {span('prior')} if it is\n  given "
        f"the heights of the roofs. Random maps recombined reach {span('recombined')}. The "
        "objective counts each cell's load, the heights are exact, and the best\n  design found "
        "shares map reuse's search, so it is no proven optimum."
    )


def tally(found: pd.DataFrame) -> str:
    """How many claims have each verdict, under our defaults and under the post hoc reading."""
    rows = []
    for reading, column in _READINGS.items():
        counts = claims.tally(found.assign(verdict=found[column]))[::-1]
        rows += [[reading, f"{row.sum()} {kind}", *row] for kind, row in counts.iterrows()]
    return markdown(["Reading", "Claims", *map(str.capitalize, claims.VERDICTS)], rows)


def _claims(found: pd.DataFrame) -> str:
    def cell(row: pd.Series, suffix: str) -> str:
        ours = interval(*(row[name + suffix] for name in ("ours", "ci_low", "ci_high")))
        return f"{ours}: **{row['verdict' + suffix]}**"

    rows = (
        [
            row["claim"].partition(" (margin")[0],
            row["paper"],
            cell(row, ""),
            cell(row, "_post_hoc"),
            row["diagnosis"],
        ]
        for _, row in found.iterrows()
    )
    return markdown(["Claim", "The paper's", *_READINGS, "Diagnosis"], rows)


def causes(found: pd.DataFrame) -> str:
    """How many of the claims that our defaults do not replicate have each kind of cause."""
    rows = ([f"{row.sum()} {kind}", *row] for kind, row in diagnosis.tally(found)[::-1].iterrows())
    return markdown(["Claims", *map(str.capitalize, diagnosis.CAUSES)], rows)


def search(results: Path) -> str:
    """The range of the readings that were tried, and the best few."""
    ranking = post_hoc.ranking(results / "post_hoc" / "search")
    headings = ["Range of power (dB)", "Shadowing's `correlation_m`"]
    headings += [f"Spacing with {each} (m)" for each in _STATIONS]
    best = ranking.drop(columns=["judged", "chosen"]).head(5).astype(int).to_numpy()
    counts = ranking["replicated or close"]
    return (
        f"The {len(ranking)} readings had between {counts.min()} and {counts.max()} of "
        f"{ranking['judged'].max()} claims replicated or close. The post hoc reading is "
        f"number {ranking['chosen'].argmax() + 1} among them, and these are the best five.\n\n"
        + markdown([*headings, "Replicated or close", "Replicated"], best)
    )


def rivals(results: Path, default: Curves) -> str:
    """Each control's throughput, and how far nested BO is ahead of it."""
    columns: dict[str, list[str]] = {}
    for finals in _rivals(results, default):
        for label, mbps in finals.items():
            lead = interval(*controls.paired(finals[controls.NESTED], mbps))
            cells = [f"{mbps.mean():.1f}", "" if label == controls.NESTED else lead]
            columns.setdefault(label, []).extend(cells)
    headings = [text for each in _STATIONS for text in (each, "Nested BO's lead")]
    return markdown(["Mbit/s", *headings], ([label, *cells] for label, cells in columns.items()))


def gains(results: Path, default: Curves) -> str:
    """The paper's headline, the gain of nested BO over the hexagon, under the controls."""
    pairs = {
        "With our defaults": (controls.NESTED, controls.HEXAGON),
        "With the hexagon at its best spacing": (controls.NESTED, controls.BEST_HEXAGON),
        "With good powers for the hexagon": (controls.NESTED, controls.GOOD_HEXAGON),
        "With good powers, at their best spacing": (controls.NESTED, controls.BEST_GOOD_HEXAGON),
        "With Algorithm 1 as printed in both": (controls.PRINTED, controls.PRINTED_HEXAGON),
    }
    rivals = _rivals(results, default)
    rows = (
        [label, *(interval(*_gain(each, *pair)) for each in rivals)]
        for label, pair in pairs.items()
        if pair[1] in rivals[0]
    )
    return markdown(["Gain of nested BO over the hexagon (%)", *_STATIONS], rows)


def _gain(finals: dict[str, Array], first: str, second: str) -> Estimate:
    return claims.percent_above(finals[first], finals[second])


def luck(results: Path, default: Curves) -> str:
    """Methods on the seeds that we report, and on others."""
    rows = (
        [label, f"{ours:.1f}", f"{others:.1f}", interval(*difference)]
        for label, (ours, others, difference) in controls.luck(results, default).items()
    )
    return markdown(["Mbit/s", "On seeds 0 to 99", "On the others", "Difference"], rows)


def engines(results: Path) -> str:
    """Whole runs with BoTorch, against runs with our own engine."""
    table = controls.engines(results)
    rows = (
        [*size, f"{ours:.1f}", f"{botorch:.1f}", interval(*lead)]
        for *size, ours, botorch, lead in table.itertuples(index=False)
    )
    return markdown(list(table), rows)


def botorch_summary(table: pd.DataFrame, default: Curves) -> str:
    """How much of the run on BoTorch is stored, and what it says of nested BO."""
    pairs = agreement.pairs(table, default)
    sentences = [_stored(table), _differing(pairs)]
    nested = {pair.n_tx: pair for pair in pairs if pair.method == "nested"}
    if pairs and not nested:
        sentences.append("It has no trial of nested BO yet.")
    for n_tx in STATION_COUNTS if nested else ():
        if pair := nested.get(n_tx):
            trials = f"{pair.n_trials} whole trial{'s' * (pair.n_trials > 1)}"
            text = f"and {trials} of nested BO, BoTorch's lead in Mbit/s is {interval(*pair.lead)}"
        else:
            text = "it has no trial of nested BO"
        sentences.append(f"With {n_tx} stations {text}.")
    return "- " + "\n  ".join(filter(None, sentences))


def botorch(table: pd.DataFrame, default: Curves) -> str:
    """Fig. 3 from BoTorch alone, and each curve's paired difference between the engines."""
    pairs, missing = agreement.pairs(table, default), agreement.what_is_missing(table)
    if not pairs:
        return _stored(table)
    picture = (
        "![Throughput against steps with BoTorch in every loop, for the methods that have stored "
        "trials. Thin black lines show the compiled engine on the same channels.]"
        f"(../results/figures/{agreement.FIGURE}.png)"
    )
    rows = (
        [
            f"{pair.n_tx} stations: {claims.NAMES[pair.method]}",
            pair.n_trials,
            *(f"{curves[:, -1].mean():.1f}" for curves in (pair.compiled, pair.botorch)),
            interval(*pair.lead),
        ]
        for pair in pairs
    )
    headings = ["Mbit/s at T = 50", "Trials", "Compiled engine", "BoTorch", "BoTorch's lead"]
    state = _stored(table) + f"\nIt lacks {missing}." * bool(missing)
    return "\n\n".join(filter(None, [state, picture, markdown(headings, rows), _differing(pairs)]))


def _stored(table: pd.DataFrame) -> str:
    if table.empty:
        return "**No trial of Fig. 3 from BoTorch alone is stored yet.**"
    if not agreement.what_is_missing(table):
        return f"**Fig. 3 from BoTorch alone** has {len(table)} trials."
    return (
        f"**Fig. 3 from BoTorch alone is unfinished:** it has {len(table)} of "
        f"{agreement.N_PLANNED} planned trials."
    )


def _differing(pairs: list[agreement.Pair]) -> str:
    """Random search fits no GP, so its agreement says nothing of the engines."""
    tested = [pair for pair in pairs if pair.has_interval and pair.method != "random"]
    if not tested:
        return "No method that uses BO has enough trials to compare the engines." * bool(pairs)
    differing = [
        f"{claims.NAMES[pair.method]} with {pair.n_tx} stations"
        for pair in tested
        if pair.lead.low > 0 or pair.lead.high < 0
    ]
    return (
        "Of the curves of BO with enough trials, the difference between the engines has an "
        f"interval that excludes zero in {len(differing)} of {len(tested)}"
        + (f": {agreement.listed(differing)}." if differing else ".")
    )
