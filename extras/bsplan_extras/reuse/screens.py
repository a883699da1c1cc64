"""Screens: objectives that the compiled search knows, and that rank moves like a user's own."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bsplan import checks
from bsplan.checks import Array
from bsplan.radio.objectives import OBJECTIVES, BoundObjective, Objective
from bsplan_extras.objectives.utility import Tabulated, Utility
from bsplan_extras.search.layouts import Layout
from bsplan_extras.search.plain_search import Value, changed, open_maps
from bsplan_extras.search.screening import can_screen

N_PROBES = 24
PROBED_SHARES = (1.0, 0.25, 0.02)  # of a station's maximum


class Likeness(NamedTuple):
    """A screen's number, and the correlation of its values with the objective's, from 0 to 1."""

    screen: int
    correlation: float


def screens_for(scorer: BoundObjective) -> list[BoundObjective]:
    """The screen that the objective offers as `screen_with`, or else all that might suit it."""
    scenario, own = scorer.scenario, scorer.objective
    if (offered := getattr(own, "screen_with", None)) is None:
        if isinstance(own, Utility):
            return [Tabulated(scenario, own)]
        names = list(dict.fromkeys([own.name, *(n for n in OBJECTIVES if n != "signal_coverage")]))
    elif isinstance(offered, Utility):
        return [Tabulated(scenario, offered)]
    else:
        names = [checks.choice(f"{scorer.name}.screen_with", offered, OBJECTIVES)]
    same: dict[str, Any] = {"weights": own.weights, "threshold_db": own.threshold_db}
    of_signal = {"signal_coverage": own.threshold_dbm}
    named = (Objective(name, threshold_dbm=of_signal.get(name), **same) for name in names)
    return list(filter(can_screen, (BoundObjective(scenario, each) for each in named)))


def probes_around(
    layout: Layout, usable: NDArray[np.bool_], most: Array, rng: np.random.Generator
) -> list[Layout]:
    """Copies of `layout` in which one station has another map, another power, or both."""
    probes = []
    for station in np.resize(rng.permutation(len(layout.choice)), N_PROBES).tolist():
        m, level = layout.choice[station], layout.share[station]
        if moves := rng.random() < 0.5:
            m = rng.choice(open_maps(usable, layout, station))
        if not moves or not level or m == layout.choice[station]:
            level = most[station] * rng.choice(PROBED_SHARES)
        probes.append(changed(layout, station, m, level))
    return probes


def likest(
    screens: list[BoundObjective], value: Value, snr: Array, probes: list[Layout], enough: float
) -> Likeness:
    """The screen most like `value` on `probes` of the maps `snr`; or the first that is `enough`."""
    own, best = np.array([value(*each) for each in probes]), Likeness(0, 0.0)
    for number, screen in enumerate(screens):
        theirs = [screen.value(snr[choice], share[: len(choice)]) for choice, share in probes]
        if np.ptp(own) > 0 and np.ptp(theirs) > 0:
            found = Likeness(number, float(np.corrcoef(own, theirs)[0, 1]))
            best = max(best, found, key=lambda each: each.correlation)
        if best.correlation >= enough:
            break
    return best
