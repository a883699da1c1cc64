"""The search for a user's own objective, of which only values can be had.

Each value costs a call on every station and every receiver, so few maps can compete at a time.
But many objectives rank moves much as one that the compiled search knows. That one is then a
*screen*: it goes through all the maps and makes a suggestion, and the user's objective decides.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bsplan.checks import Array
from bsplan.radio.objectives import BoundObjective
from bsplan_extras.maps.model import MapModel
from bsplan_extras.reuse.named_objective import NamedSearch
from bsplan_extras.reuse.planning import Options, best_predicted
from bsplan_extras.reuse.recombine import recombine
from bsplan_extras.reuse.screens import Likeness, likest, probes_around, screens_for
from bsplan_extras.search import plain_search, progress
from bsplan_extras.search.layouts import Layout, Pool
from bsplan_extras.search.screening import CompiledObjective, Indices
from bsplan_extras.search.worth import runners_up

RIVALS_PER_STATION = 12  # of the older maps, or of the predicted ones; drawn anew in each step
RUNNERS_UP = 2  # the rivals per station that a screen chooses
RESTARTS = 2
MAPS_IN_A_CHECK = 24
# Correlations from which a screen suggests a layout; also plans; and is the objective itself.
SIMILAR, CLOSE, SAME = 0.5, 0.95, 1 - 1e-9


class OwnSearch(NamedSearch):
    """The plain search, helped by a screen as far as the two agree.

    Attributes:
        likeness: the best screen around the latest layout.
    """

    def __init__(self, model: MapModel, scorer: BoundObjective) -> None:
        super().__init__(model, scorer)
        self.screens, self.likeness = screens_for(scorer), Likeness(0, 0.0)
        scenario, ranges = model.scenario, np.reshape(list(scorer.variables.values()), (-1, 2))
        low, high = np.repeat(ranges, scenario.n_tx, axis=0).T
        self.variables = (low + high) / 2
        self._bounds = np.append(scenario.min_share, low), np.append(scenario.max_share, high)
        self._is_offered = getattr(scorer.objective, "screen_with", None) is not None

    def recombine(self, starts: list[Layout], n_new: int, rng: np.random.Generator) -> Layout:
        model, layout, is_first = self.model, starts[0], n_new == len(self.model.library)
        library, n_tx, n_old = model.library, len(layout.choice), len(model.library) - n_new
        if is_first:
            some = np.union1d(layout.choice, rng.spawn(1)[0].permutation(n_new)[:MAPS_IN_A_CHECK])
            self.likeness = self._likeness(some, [layout], rng)
        if self.likeness.correlation >= SIMILAR:
            suggested = recombine(model, self.screens[self.likeness.screen], starts, n_new, rng)
            starts = starts if suggested is layout else [*starts, suggested]
        entries = np.union1d(
            np.concatenate([start.choice for start in starts]),
            np.arange(n_old, len(library))[-n_tx:],
        )
        self.likeness = self._likeness(entries, starts, rng)
        is_close = self.likeness.correlation >= CLOSE
        if self.likeness.correlation >= SAME and not len(self.variables):
            value, rows = self._among(entries, starts)
            return starts[int(np.argmax([value(*each) for each in rows]))]

        rivals = [entries, self._runners_up(layout)]
        if not is_close:
            rivals += [
                rng.permutation(n_old)[: RIVALS_PER_STATION * n_tx],
                n_old + np.arange(n_new),
            ]
        entries = np.unique(np.concatenate(rivals))
        value, rows = self._among(entries, starts)
        usable, bounds = library.usable[entries], self._bounds
        tried = [max(rows, key=lambda each: value(*each))] if is_close else rows
        restarts = 0 if self.likeness.correlation >= SIMILAR else RESTARTS
        found = [
            plain_search.search(value, usable, start, bounds, 0 if k else restarts, rng)
            for k, start in enumerate(
                progress.steps(tried, "choosing among the maps", model.scenario)
            )
        ]
        best, to_beat = max(found, key=lambda each: value(*each)), value(*rows[0])
        if value(*best) <= to_beat and not is_first:
            return layout
        reached, (choice, joined) = plain_search.polish(value, best, bounds)
        if reached <= to_beat:
            return layout
        share, self.variables = np.split(joined, [n_tx])
        return Layout(entries[choice], share)

    def plan(
        self, options: Options, layout: Layout | None, optimism: float, rng: np.random.Generator
    ) -> Layout:
        model, scenario, n_tx = self.model, self.model.scenario, self.model.scenario.n_tx
        likeness = self.likeness
        start = self._joined(
            Layout(np.arange(n_tx), layout.share if layout else scenario.max_share)
        )
        if likeness.correlation < CLOSE:
            rivals = rng.spawn(1)[0].permutation(len(options.positions) - n_tx)[
                : RIVALS_PER_STATION * n_tx
            ]
            rows = np.concatenate([np.arange(n_tx), n_tx + rivals])
            positions, usable = options.positions[rows], options.usable[rows]
            snr = model.everywhere(positions)
            if layout is None:
                likeness = self._likest(snr, positions, usable, [start], rng)
        if likeness.correlation >= CLOSE:
            return best_predicted(
                model, self.screens[likeness.screen], options, layout, optimism, rng
            )

        bonus = np.zeros(len(rows))
        if layout is not None:
            snr[:n_tx] = model.believed(layout.choice)
            bonus = optimism * self._worth_deviation(layout) * options.unknown[rows]
        value = self._on(snr, positions)

        def with_bonus(choice: Indices, joined: Array) -> float:
            levels = joined[:n_tx] / scenario.max_share
            return value(choice, joined) + bonus[choice] @ levels**0.25

        choice, joined = plain_search.search(with_bonus, usable, start, self._bounds, 0, rng)
        return Layout(rows[choice], joined[:n_tx])

    def memory(self) -> dict[str, Any]:
        return {"likeness": list(self.likeness), "variables": self.variables.tolist()}

    def recall(self, memory: dict[str, Any]) -> None:
        screen, correlation = memory["likeness"]
        if screen < len(self.screens):  # the objective may since have been given a screen_with
            self.likeness = Likeness(screen, correlation)
        self.variables = np.array(memory["variables"], dtype=float)

    def _likeness(
        self, entries: Indices, starts: list[Layout], rng: np.random.Generator
    ) -> Likeness:
        library, snr = self.model.library, self.model.believed(entries)
        rows = [self._joined(Layout(np.searchsorted(entries, c), share)) for c, share in starts]
        return self._likest(snr, library.positions[entries], library.usable[entries], rows, rng)

    def _likest(
        self,
        snr: Array,
        positions: Array,
        usable: NDArray[np.bool_],
        starts: list[Layout],
        rng: np.random.Generator,
    ) -> Likeness:
        """The best screen on `starts` and around the first. An offered one counts as close."""
        probes = [*starts, *probes_around(starts[0], usable, self._bounds[1], rng.spawn(1)[0])]
        probes = [Layout(choice, np.clip(joined, *self._bounds)) for choice, joined in probes]
        probes = [each for each in probes if each.share[: len(each.choice)].any()]
        found = likest(self.screens, self._on(snr, positions), snr, probes, SAME)
        return Likeness(0, max(found.correlation, CLOSE)) if self._is_offered else found

    def _runners_up(self, layout: Layout) -> Indices:
        """The maps that the screen would try next, from `layout`."""
        if self.likeness.correlation < SIMILAR:
            return np.empty(0, np.int64)
        model, screen = self.model, self.screens[self.likeness.screen]
        goal = CompiledObjective.of(screen, model.receivers.sample_weights)
        pool = Pool(model.sampled, model.library.usable, np.zeros(len(model.library)))
        stations = range(model.scenario.n_tx)
        return np.concatenate([runners_up(goal, pool, layout, i, RUNNERS_UP) for i in stations])

    def _among(
        self, entries: Indices, layouts: list[Layout]
    ) -> tuple[plain_search.Value, list[Layout]]:
        """The objective on the library's sorted `entries`, and `layouts` as it takes them."""
        value = self._on(self.model.believed(entries), self.model.library.positions[entries])
        return value, [self._joined(Layout(np.searchsorted(entries, c), s)) for c, s in layouts]

    def _joined(self, layout: Layout) -> Layout:
        return Layout(layout.choice, np.append(layout.share, self.variables))

    def _worth_deviation(self, layout: Layout) -> float:
        """As `planning.worth_deviation`, with each map in place of the nearest one that is on."""
        model, library = self.model, self.model.library
        n_tx, on, joined = len(layout.choice), np.flatnonzero(layout.share), self._joined(layout)[1]
        if len(library) < 2 or not len(on):
            return 0.0
        recent = np.arange(max(0, len(library) - MAPS_IN_A_CHECK), len(library))
        standing, positions = library.positions[layout.choice], library.positions[recent]
        real = model.believed(np.concatenate([layout.choice, recent]))
        snr = np.vstack([real, model.everywhere(positions, leave_out=True)])
        value, misses = self._on(snr, np.vstack([standing, positions, positions])), []
        for row, position in enumerate(positions, n_tx):
            nearest = on[np.linalg.norm(standing[on] - position, axis=1).argmin()]
            simulated, predicted = (
                value(np.where(np.arange(n_tx) == nearest, m, np.arange(n_tx)), joined)
                for m in (row, row + len(recent))
            )
            misses.append(simulated - predicted)
        return float(np.sqrt(np.mean((misses / model.predict(positions, leave_out=True)[1]) ** 2)))

    def _on(self, snr: Array, positions: Array) -> plain_search.Value:
        """The objective as a function of rows of `snr` (n_maps, n_rx), and of shares."""
        scorer, scenario = self.scorer, self.scorer.scenario
        with np.errstate(divide="ignore"):
            gain_db = 10 * np.log10(snr * (scenario.noise_mw / scenario.peak_power_mw))

        def value(choice: Indices, joined: Array) -> float:
            if not joined[: len(choice)].any():  # rate per watt, say, has no value for silence
                return -np.inf
            return scorer.on_maps(gain_db[choice], positions[choice])(joined)

        return value
