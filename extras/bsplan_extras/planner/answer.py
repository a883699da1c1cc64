"""The answer to a plan: its design beside today's network, the frontier, and all that in words."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import ndimage

from bsplan.radio.ground import Ground
from bsplan.study.result import Result
from bsplan.study.study import Study
from bsplan_extras.io.coordinates.points import show
from bsplan_extras.io.layers.write import ReceiverGrid
from bsplan_extras.planner import designs
from bsplan_extras.planner.designs import Mast
from bsplan_extras.planner.plan import Plan
from bsplan_extras.planner.rows import Row, coordinates
from bsplan_extras.planner.words import OBJECTIVES, SHARES, counted, value_in_words

TODAY, RETUNED, OWN, OURS = "Today", "Today, retuned", "Your design", "Proposed"
MAX_ORDERED = 20  # new sites; ordering more is slow, and only a plan about cost needs it


@dataclass
class Answer:
    """`results` are the designs to compare, by title, with the `names` of stations and `cells`.

    Only the method "reuse" gives more than the design `OURS`, and an `order` of building. Only a
    plan that asks about cost gets a `frontier`.
    """

    plan: Plan
    results: dict[str, Any] = field(default_factory=dict)
    names: dict[str, list[str]] = field(default_factory=dict)
    cells: dict[str, list[str]] = field(default_factory=dict)
    order: list[Row] = field(default_factory=list)
    frontier: list[Row] = field(default_factory=list)
    sentences: list[str] = field(default_factory=list)

    def add(self, title: str, result: Result, stations: Any, names: list[str]) -> None:
        self.results[title], self.names[title] = result, names
        self.cells[title] = designs.cell_names(stations, names)

    def step_of(self, station: int) -> Row:
        """The row of `order` that builds this station of the design `OURS`; else an empty one."""
        return next((row for row in self.order if row["station"] == station), {})

    def value(self, value: float, sign: str = "") -> str:
        return value_in_words(self.plan.objective.name, value, sign)

    def cost(self, cost: float) -> str:
        unit = self.plan.cost_unit or f"cost unit{'s' * (cost != 1)}"
        return f"{cost:,.10g} {unit}"

    def comparison(self) -> list[Row]:
        """One row of figures for each design."""
        return [
            {"design": title, "new_sites": n_new(self.plan, result), "cost": result.cost}
            | {key: getattr(result, key) for key in ("value", "mean_rate_mbps", "p5_rate_mbps")}
            | {"coverage": result.coverage, "forecast": result.forecast}
            for title, result in self.results.items()
        ]

    def comparison_in_words(self) -> list[Row]:
        plan = self.plan
        has_costs = plan.has_costs and self.results[OURS].cost is not None
        return [
            {"Design": row["design"], "New sites": row["new_sites"]}
            | ({"Cost": self.cost(row["cost"])} if has_costs else {})
            | {OBJECTIVES[plan.objective.name][0]: self.value(row["value"])}
            | {f"SINR of {plan.objective.threshold_db:g} dB or more": f"{row['coverage']:.1%}"}
            | {"Mean rate": f"{row['mean_rate_mbps']:.1f} Mbit/s"}
            | {"5th percentile": f"{row['p5_rate_mbps']:.1f} Mbit/s"}
            for row in self.comparison()
        ]

    def order_in_words(self) -> list[Row]:
        costs = {"Cost": "cost", "Cost so far": "total_cost"} if self.plan.has_costs else {}
        return [
            {"Step and site": f"{row['step']}. {row['site']}"}
            | {title: self.cost(row[key]) for title, key in costs.items()}
            | {"Adds": "" if row["added"] is None else self.value(row["added"], "+")}
            | {OBJECTIVES[self.plan.objective.name][0]: self.value(row["value"])}
            for row in self.order
        ]


def answer(plan: Plan, study: Study, result: Any, own: list[Mast] | None = None) -> Answer:
    """The answer whose design is `result`, beside a user's `own`."""
    found, is_searched = Answer(plan), plan.study_options["method"] == "reuse"
    today = designs.today(plan) if is_searched else []
    is_tunable = any(_has_choices(plan, n) for n in range(len(plan.stations)))
    for title, masts in ((TODAY, today), (RETUNED, today * is_tunable), (OWN, own)):
        if masts:
            scored = designs.score(study, masts, retune=title == RETUNED)
            found.add(title, scored, masts, [mast.name for mast in masts])
    names = [s.site_at(at) or s.name for s, at in zip(plan.stations, result.positions, strict=True)]
    found.add(OURS, result, plan.stations, names)
    if is_searched and (plan.asks_cost or n_new(plan, result) <= MAX_ORDERED):
        for step, row in enumerate(result.build_order().to_dict("records"), 1):
            figures = {key: row[key] for key in ("cost", "total_cost", "value", "added")}
            found.order.append(
                {"step": step, "station": int(row["station"]), "site": names[int(row["station"])]}
                | {key: None if np.isnan(value) else value for key, value in figures.items()}
            )
    if is_searched and plan.asks_cost:
        for row in study.frontier().to_dict("records"):
            on = zip(row["stations"], row["positions"], strict=True)
            new = [(plan.stations[n], at) for n, at in on if not plan.is_existing(n)]
            sites = sorted(s.site_at(at) or f"{s.name} at {show(at.round())}" for s, at in new)
            found.frontier.append(
                {"cost": row["cost"], "value": row["value"], "new_sites": len(sites)}
                | {"bound": None if np.isnan(row["bound"]) else row["bound"]}
                | {"sites": "; ".join(sites)}
            )
    found.sentences = [_headline(found, result), *_limits(found, study, result)]
    return found


def is_new(plan: Plan, result: Any) -> Any:
    """(n_tx,) which of the result's stations have to be built."""
    if (existing := getattr(result, "existing", None)) is None:
        existing = np.array([plan.is_existing(n) for n in range(len(plan.stations))])
    return result.stations_on & ~existing


def n_new(plan: Plan, result: Result) -> int:
    return int(is_new(plan, result).sum())


def judged(plan: Plan, result: Any) -> float:
    """The value that a target and the frontier go by: that on corrected maps, if there are any."""
    return float(result.believed_value if plan.asks_cost else result.value)


def _has_choices(plan: Plan, index: int) -> bool:
    """Whether the station exists, and the plan leaves its power or its aims free."""
    sectors, scenario = plan.stations[index].sectors, plan.scenario
    may_aim = sectors is not None and any(cell.n_aims > 1 for cell in sectors.cells)
    may_change = may_aim or scenario.min_share[index] < scenario.max_share[index]
    return bool(may_change) and plan.is_existing(index)


def _headline(found: Answer, result: Any) -> str:
    plan, count = found.plan, n_new(found.plan, result)
    target, most = (plan.study_options.get(key) for key in ("target", "max_cost"))
    title = OBJECTIVES[result.objective][0]
    sites = counted(count, "new site") if count else "no new site"
    if count and plan.has_costs and result.cost is not None:
        sites += f" for {found.cost(result.cost)}"
    gives = f"a {title[0].lower()}{title[1:]} of {found.value(judged(plan, result))}"
    if TODAY in found.results:
        gives += f", against {found.value(judged(plan, found.results[TODAY]))} today"
    within = "" if most is None else f" within {found.cost(most)}"
    if target is None:
        return f"The best design found{within} has {sites}, and gives {gives}."
    if not result.shortfall:
        return f"The target of {found.value(target)} takes {sites}. That gives {gives}."
    short = found.value(result.shortfall, "-")
    return (
        f"No design found{within} reaches the target of {found.value(target)}. The best falls "
        f"{short if float(short.split()[0]) else 'just'} short: with {sites}, it gives {gives}."
    )


def _limits(found: Answer, study: Study, result: Any) -> list[str]:
    """What is proved of the answer, and what could still improve it."""
    plan, lines = found.plan, []
    if not plan.asks_cost:
        return []
    if not np.isclose(judged(plan, result), result.value):
        lines.append(
            "That and the frontier are on maps that were corrected for the simulator's error. The "
            f"other figures are as simulated, which gives {found.value(result.value)}."
        )
    is_missed = bool(getattr(result, "shortfall", 0))
    if is_missed:
        lines += _where(plan, result)
    if result.bound is None:
        lines.append("A search found this design, and it is not proved to be the best.")
    elif "target" in plan.study_options and not is_missed:
        least = f"less than {found.cost(result.bound)}"
        least = "less" if np.isclose(result.bound, result.cost) else least
        lines.append(f"Among the maps in hand, it is proved that the target cannot cost {least}.")
    else:
        same = " within that sum" if "max_cost" in plan.study_options else " that the plan allows"
        most = f"more than {found.value(result.bound)}"
        lines.append(f"Among the maps in hand, it is proved that no design{same} gives {most}.")
    lists = [each for each in Ground(plan.scenario, study.invalid).sites if each is not None]
    sites = {tuple(at) for each in lists for at in each.tolist()}
    if n_open := len(sites - {tuple(each.position.tolist()) for each in study.maps}):
        lines.append(
            f"There is no map yet of {counted(n_open, 'listed site')}, so a larger budget may find "
            "a better answer."
        )
    if is_missed and result.stations_on.all():
        lines.append("Every station that the plan allows is built. To allow more, raise count.")
    return lines


def _where(plan: Plan, result: Any) -> list[str]:
    """The three patches that hold most of the demand that is not served."""
    receivers, weights = plan.scenario.receivers, plan.objective.weights
    share = np.ones(len(receivers)) if weights is None else weights
    share = share * result.short_at / share.sum()
    grid = ReceiverGrid(receivers, plan.projection, max_pixels=200)
    band = np.bincount(grid.pixel_of, share, np.prod(grid.shape)).reshape(grid.shape)
    patch = ndimage.label(band > 0, np.ones((3, 3)))[0].flat[grid.pixel_of]
    totals, places = np.bincount(patch, share), []
    for number in np.argsort(-totals)[: min(3, np.count_nonzero(totals > totals.max() / 10))]:
        inside = np.flatnonzero((patch == number) & (share > 0))
        middle = np.average(receivers[inside], axis=0, weights=share[inside])
        point = receivers[inside[np.linalg.norm(receivers[inside] - middle, axis=1).argmin()]]
        at = coordinates(plan, point[None])[0]
        place = f"x = {at['x_m']:.0f} m, y = {at['y_m']:.0f} m"
        if plan.projection:
            place = f"latitude {at['latitude']:.5f}°, longitude {at['longitude']:.5f}°"
        if plan.named_sites:
            away_m, name = min((np.hypot(*(point[:2] - s[:2])), n) for n, s in plan.named_sites)
            place += f", {away_m:,.0f} m from {name}"
        places.append(f"{totals[number]:.1%} of all demand around {place}")
    what = "largest gaps" if result.objective in SHARES else "worst-served places"
    return [f"The {what} hold {'; '.join(places)}."] if places else []
