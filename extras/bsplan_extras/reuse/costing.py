"""The part of `reuse` that weighs value against cost: its answer, its frontier and its requests."""

import copy
import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from bsplan.checks import Array
from bsplan.methods.base import Design, Problem
from bsplan.study.result import Result
from bsplan_extras.antennas.network import Mast, Network
from bsplan_extras.objectives import Coverage, SignalCoverage
from bsplan_extras.objectives.costs import costs_at, costs_in, least_cost, reaches
from bsplan_extras.objectives.result import CostResult
from bsplan_extras.reuse.beliefs import Beliefs
from bsplan_extras.reuse.builds import Build, Builder
from bsplan_extras.reuse.frontier import FEW_STATIONS, Stages, front
from bsplan_extras.reuse.planning import Options, best_predicted
from bsplan_extras.reuse.screens import screens_for
from bsplan_extras.search.cover import Cover, Found
from bsplan_extras.search.layouts import Layout
from bsplan_extras.search.screening import can_screen

if TYPE_CHECKING:
    import pandas as pd

TIME_LIMIT_S = 10.0
FEW_CELLS = 100  # up to here, aiming afresh after every map is quick enough
TOLERANCE = 1e-5  # above the solver's own


class Costing:
    """The question's `target` and `max_cost`, and the searches that heed them.

    Attributes:
        leads: whether this part chooses the design and steers the requests.
        aims_afresh: whether it chooses the design with sectors even if it does not lead.
    """

    def __init__(self, problem: Problem, beliefs: Beliefs) -> None:
        self.problem, self.beliefs, scorer = problem, beliefs, problem.scorer
        self.scenario = scenario = scorer.scenario
        names = "antennas", "target", "max_cost", "time_limit_s"
        antennas, self.target, self.max_cost, limit = (
            getattr(problem.settings, n, None) for n in names
        )
        self.network = Network(scorer, antennas or (None,) * scenario.n_tx)
        self._seconds = TIME_LIMIT_S if limit is None else limit
        self._is_asked = self.target is not None or self.max_cost is not None
        is_listed = all(sites is not None for sites in problem.ground.sites)
        self.leads = self._is_asked or (is_listed and isinstance(scorer, SignalCoverage))
        self.aims_afresh = bool(antennas) and is_listed and len(self.network.cells) <= FEW_CELLS
        if isinstance(scorer, Coverage | SignalCoverage) and not 0 <= (self.target or 0) <= 1:
            raise ValueError(
                f"target is a share of the demand: write 0.95 for 95%, not {self.target:g}."
            )
        if self.max_cost is not None and not reaches(self.max_cost, least := least_cost(scenario)):
            raise ValueError(
                f"max_cost is {self.max_cost:g}, but no design costs less than {least:g}. Raise "
                "it, or set min_power_mw to 0 for the stations that need not be built."
            )

    def has_last_word(self) -> bool:
        """Whether to search once more, because nothing is left to simulate and values are steps.

        The usual search climbs a soft step, and can miss a receiver or two. This one counts them.
        """
        library, lists = self.beliefs.library, self.problem.ground.sites
        is_mapped = (sites is not None and (library.find(sites) >= 0).all() for sites in lists)
        is_open = isinstance(self.problem.scorer, Coverage) and not self.beliefs.model.error_db
        return is_open and len(lists) <= FEW_STATIONS and all(is_mapped)

    def answer(self, rival: list[Mast] | None) -> tuple[list[Mast], float | None]:
        """The design that was asked for, and what is proven; no masts if all maps cost too much."""
        builder, builds = self._search(rival, keeps_on=not self._is_asked)
        bound, limit = None, np.inf if self.max_cost is None else self.max_cost
        if cover := self._cover(builder):
            if self.target is not None:
                bound = _add(builder, builds, cover.cheapest(self.target))
            best = self._chosen(builds)
            if best and self._is_met(best):
                _add(builder, builds, cover.best(best.cost))
            else:
                bound = _add(builder, builds, cover.best(limit))
                if best := self._chosen(builds):
                    _add(builder, builds, cover.cheapest(best.value))
        if (best := self._chosen(builds)) is None:
            return [], None
        if bound is not None:
            is_met = self._is_met(best)
            found = best.cost if is_met else best.value
            gap = found - bound if is_met else bound - found
            bound = bound if gap > TOLERANCE * 0.1 * abs(found) else found
        return list(builder.completed(best.masts).values()), bound

    def frontier(self, rival: list[Mast]) -> "pd.DataFrame":
        import pandas as pd

        builder, builds = self._search(rival, keeps_on=False)
        cover, needed, bounds = self._cover(builder), 0.0, {}
        while cover and (found := cover.cheapest(needed))[0] is not None:
            _add(builder, builds, found)
            cost, needed = builds[-1].cost, max(needed, builds[-1].value)
            bounds[round(cost, 9)] = _add(builder, builds, cover.best(cost))
            needed = max(needed, *(b.value for b in builds if reaches(cost, b.cost))) + TOLERANCE
        rows, cells = [], self.network.scorer.scenario
        for cost, value, masts, _ in front(builds):
            whole = builder.completed(masts).values()
            power_mw = cells.in_mw(np.concatenate([m.shares[: len(m.aims)] for m in whole]))
            bound = bounds.get(round(cost, 9))
            rows.append({
                "cost": cost,
                "value": value,
                "n_stations": len(masts),
                "n_new": sum(not builder.existing[i] for i in masts),
                "bound": np.nan if bound is None else value if bound < value + 1e-6 else bound,
                "stations": tuple(masts),
                "positions": builder.library.positions[[mast.site for mast in masts.values()]],
                "power_mw": np.array([power_mw[self.network.rows[i]].max() for i in masts]),
            })  # fmt: skip
        return pd.DataFrame(rows)

    def priced(self, result: Result, costs: Array, **known: Any) -> CostResult:
        """`result`, whose stations would have `costs` (k,), with the other `known` fields."""
        paid = np.where(result.power_mw > 0, costs, 0.0)
        known.update(target=self.target, max_cost=self.max_cost, cost=math.fsum(paid))
        return CostResult(**vars(result) | known, station_cost=paid)

    def as_believed(self, design: Design, masts: list[Mast]) -> Design:
        """`design`, which is that of `masts`, with its value on the maps as they are believed."""
        if (library := self.beliefs.library) is self.beliefs.simulated:
            return design
        gain_db = [library.gain_db[mast.site] for mast in masts]
        return replace(design, value=self.network.scored(masts, design.positions, gain_db)[0])

    def plan(
        self,
        options: Options,
        layout: Layout | None,
        best: Design | None,
        optimism: float,
        rng: np.random.Generator,
    ) -> Layout:
        """The layout of `options` whose predicted value is the most above its price."""
        scorer, (costs, is_tight) = self.problem.scorer, self._costs(options, best)
        screen = copy.copy(scorer if can_screen(scorer) else screens_for(scorer)[0])
        if isinstance(screen, SignalCoverage):  # the maps are isotropic, so allow for the antennas
            cells = [cell.pattern for cell in self.network.cells if cell.pattern]
            gains_db = [each.aimed_dbi(0, 0, np.arange(-60, 60), 0).mean() for each in set(cells)]
            screen.least_snr /= 10 ** (max(gains_db, default=0) / 10)
        costs = costs if is_tight else np.zeros(len(costs))
        return best_predicted(self.beliefs.model, screen, options, layout, optimism, rng, costs)

    def affordable(self, options: Options, best: Design | None) -> Options:
        """`options` without those that cost too much. The cheap ones count as less known."""
        costs, is_tight = self._costs(options, best)
        is_open = np.isfinite(costs)
        usual = costs[is_open].mean() if is_tight and is_open.any() else 0
        unknown = options.unknown / (1 + np.where(is_open, costs, 0) / (usual or np.inf))
        return options._replace(usable=options.usable & is_open[:, None], unknown=unknown)

    def _costs(self, options: Options, best: Design | None) -> tuple[Array, bool]:
        """(k,) each option's cost, infinite if no answer could hold it; and whether cost binds."""
        costs = np.where(options.usable, costs_at(self.scenario, options.positions), np.inf)
        limit = np.inf if self.max_cost is None else self.max_cost
        if best is not None and self._is_met(best):
            limit = np.diag(costs_at(self.scenario, best.positions))[best.power_mw > 0].sum()
        costs, most = costs.min(axis=1), sum(costs_in(r).max() for r in self.scenario.regions)
        return np.where(costs <= limit * (1 + TOLERANCE), costs, np.inf), bool(limit < most)

    def _is_met(self, design: Build | Design) -> bool:
        return self.target is not None and reaches(design.value, self.target)

    def _chosen(self, builds: list[Build]) -> Build | None:
        within = [
            b for b in front(builds) if self.max_cost is None or reaches(self.max_cost, b.cost)
        ]
        return next(filter(self._is_met, within), within[-1]) if within else None

    def _search(self, rival: list[Mast] | None, keeps_on: bool) -> tuple[Builder, list[Build]]:
        """`rival`, and the frontier that the search finds, on the maps as they are believed."""
        builder = Builder(self.network, self.beliefs.library, self.problem.seed, keeps_on)
        held = builder.built(dict(enumerate(rival or [])))
        return builder, [*filter(None, [held]), *Stages(builder).run()]

    def _cover(self, builder: Builder) -> Cover | None:
        """The integer program, if the choice of sites is all that there is to choose."""
        scorer, (kinds, sites, _) = builder.scorer, builder.offers
        if not isinstance(scorer, SignalCoverage) or not self._seconds:
            return None
        if any(cell.n_aims > 1 for cell in self.network.cells):
            return None
        masts = [(i, builder.mast(i, m)) for i, m in np.transpose([kinds, sites]).tolist()]
        signals = ((builder.maps(i, m).T * m.shares).max(axis=1) for i, m in masts)
        covers = np.array([each >= scorer.least_snr for each in signals])
        counts, must = np.bincount(builder.kind)[kinds], ~builder.optional[kinds]
        return Cover(builder.offers, counts, must, covers, scorer.weights, self._seconds)


def _add(builder: Builder, builds: list[Build], found: Found) -> float | None:
    """Add the solver's design to `builds`, if it found one, and return its bound."""
    masts: dict[int, Mast] = {}
    for offer in [] if found[0] is None else found[0]:
        stations = np.flatnonzero(builder.kind == builder.offers[0][offer]).tolist()
        station = next(i for i in stations if i not in masts)
        masts[station] = builder.mast(station, int(builder.offers[1][offer]))
    builds.extend(filter(None, [builder.built(masts)]))
    return found[1]
