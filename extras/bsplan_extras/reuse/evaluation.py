"""Scoring a user's own design on the maps in hand."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import linear_sum_assignment

from bsplan import checks
from bsplan.checks import Array
from bsplan.methods.maps import Map
from bsplan.radio.ground import Ground
from bsplan.radio.objectives import BoundObjective
from bsplan.radio.regions import Sites
from bsplan.radio.scenario import Scenario
from bsplan.study.result import summarise
from bsplan_extras.antennas.network import Mast, Network, joined
from bsplan_extras.antennas.result import with_cells
from bsplan_extras.forecast.field import Field
from bsplan_extras.maps.library import Library
from bsplan_extras.objectives.costs import costs_at, existing
from bsplan_extras.objectives.result import CostResult
from bsplan_extras.reuse.builds import Builder
from bsplan_extras.reuse.costing import Costing
from bsplan_extras.reuse.frontier import Stages
from bsplan_extras.reuse.settings import ReuseSettings

ANGLES = ("azimuth_deg", "tilt_deg", "electrical_tilt_deg")


def evaluate(
    costing: Costing, positions: Array, power_mw: ArrayLike, retune: bool = False, **given: Any
) -> CostResult:
    """The result of stations at `positions` (k, n_dims), which all have maps."""
    scorer, k = costing.problem.scorer, len(positions)
    names = ["antennas", "costs", *ANGLES, "cell_power_mw", *scorer.variables]
    if unknown := [name for name in given if name not in names]:
        raise ValueError(f"evaluate takes no {unknown[0]}. It takes retune, {', '.join(names)}.")
    if len(np.unique(positions, axis=0)) < k:
        raise ValueError("positions has one twice. Give a mast once, and its cells as antennas.")
    station, costs = _stations(scorer.scenario, positions)
    costs = _numbers("costs", given.get("costs", costs), k, at_least=0)
    power_mw = _numbers("power_mw", power_mw, k, at_least=0)
    antennas = getattr(costing.problem.settings, "antennas", None)
    if isinstance(antennas, tuple):
        antennas = [antennas[i] if i >= 0 else None for i in station]
    antennas = ReuseSettings(antennas=given.get("antennas", antennas)).antennas
    if antennas is None and (stray := {*ANGLES, "cell_power_mw"} & set(given)):
        raise ValueError(f"{min(stray)} is for sectors: give antennas=bsplan.Sectors(...) too.")
    stands = existing(scorer.scenario)[station] & (station >= 0) & (costs == 0)
    simulated, believed = (
        [library.gain_db[m] for m in library.find(positions)]
        for library in (costing.beliefs.simulated, costing.beliefs.library)
    )

    def scored(network: Network, masts: list[Mast]) -> CostResult:
        value, maps_db = network.scored(masts, positions, simulated)
        cells = [mast._replace(shares=mast.shares[: len(mast.aims)]) for mast in masts]
        design = network.design(cells, positions, value, ())
        design = replace(design, variables=network.scorer.split(joined(masts))[1])
        whole = BoundObjective(network.scenario, scorer.objective)
        known = {
            "existing": stands,
            "believed_value": network.scored(masts, positions, believed)[0],
        }
        result = summarise(whole, design, np.array(simulated), [])
        result = costing.priced(result, costs, scorer=whole, **known)
        in_field = costing.beliefs.in_field(positions)
        if antennas is None:
            return with_forecast(result, in_field)
        return with_cells(result, network, design, maps_db, in_field)

    found = []
    if not retune or antennas is None or {*ANGLES} & set(given):
        found.append(scored(*_as_given(scorer, positions, power_mw, antennas, given)))
    if checks.flag("retune", retune):
        if (station < 0).any():
            raise ValueError(
                f"{positions[station.argmin()].tolist()} is the position of no station of the "
                "scenario, so it has no bounds to retune within. Add it as a fixed station."
            )
        old = scorer.scenario
        bounds = old.in_mw(old.min_share)[station], old.in_mw(old.max_share)[station]
        network = _network(scorer, positions, *bounds, antennas)
        library = Library(Ground(network.scenario))
        library.extend(list(map(Map, positions, believed)), [(-1, 0)] * k)
        builder = Builder(network, library, costing.problem.seed, keeps_on=True)
        masts = builder.completed(Stages(builder).run()[-1].masts)
        found.append(scored(network, list(masts.values())))
    return max(found, key=lambda each: each.believed_value)


def with_forecast(result: CostResult, in_field: Field | None) -> CostResult:
    """`result`, which has no sectors, with what to expect of it in the field."""
    if in_field is None:
        return result
    scorer, stations = result.scorer, np.arange(len(result.positions))
    shares = scorer.join(result.power_mw / scorer.scenario.peak_power_mw, result.variables)
    return replace(result, forecast=in_field.forecast(scorer, stations, result.gain_db, shares))


def _stations(scenario: Scenario, positions: Array) -> tuple[Any, Array]:
    """(k,) a station whose region holds each position, or -1; and its cost there, or 1."""
    holds = np.column_stack([region.contains(positions) for region in scenario.regions])
    liking = holds * (1.0 + np.array(list(map(scenario.is_fixed, range(scenario.n_tx)))))
    station, rows = liking.argmax(axis=1), np.arange(len(positions))
    matched, columns = linear_sum_assignment(liking, maximize=True)
    station[matched] = np.where(holds[matched, columns], columns, station[matched])
    is_held, costs = holds[rows, station], costs_at(scenario, positions)[rows, station]
    return np.where(is_held, station, -1), np.where(is_held, costs, 1.0)


def _as_given(
    scorer: BoundObjective, positions: Array, power_mw: Array, antennas: Any, given: dict[str, Any]
) -> tuple[Network, list[Mast]]:
    """The design, as a network in which each cell has only the aim that was given."""
    k = len(positions)
    groups = antennas if isinstance(antennas, tuple) else (antennas,) * k
    if len(groups) != k:
        raise ValueError(f"antennas has {len(groups)} entries for {k} positions: give one each.")
    owner = np.repeat(np.arange(k), [each.count if each else 1 for each in groups])
    cell_mw = given.get("cell_power_mw", power_mw[owner])
    cell_mw = _numbers("cell_power_mw", cell_mw, len(owner), at_least=0)
    angles = np.transpose([_numbers(name, given.get(name, np.nan), len(owner)) for name in ANGLES])
    aimed = tuple(each and each.aimed(angles[owner == i]) for i, each in enumerate(groups))
    if missing := [name for name in scorer.variables if name not in given]:
        raise ValueError(f"The objective has the variable {missing[0]}: give it as a keyword.")
    extra = np.reshape([_numbers(name, given[name], k) for name in scorer.variables], (-1, k)).T
    network = _network(scorer, positions, 0.0, peak_mw := cell_mw.max() or 1.0, aimed)
    shares = [(*cell_mw[rows] / peak_mw, *extra[i]) for i, rows in enumerate(network.rows)]
    return network, [Mast(i, (0,) * len(r), shares[i]) for i, r in enumerate(network.rows)]


def _network(
    scorer: BoundObjective, positions: Array, least: Any, most: Any, antennas: Any
) -> Network:
    """Fixed stations at `positions`, with powers from `least` to `most` in mW."""
    old, regions = scorer.scenario, list(map(Sites, positions))
    radio = old.bandwidth_hz, old.noise_dbm_per_hz
    scenario = Scenario(old.receivers, regions, most, *radio, min_power_mw=least)
    return Network(BoundObjective(scenario, scorer.objective), antennas or (None,) * len(regions))


def _numbers(name: str, given: Any, count: int, at_least: float | None = None) -> Array:
    values = checks.array(name, given)
    if values.shape not in ((), (count,)):
        raise ValueError(f"{name} must be one number or {count}, but has shape {values.shape}.")
    if at_least is not None and not (np.isfinite(values) & (values >= at_least)).all():
        raise ValueError(f"{name} must be finite and not negative, but is {values}.")
    return np.full(count, values)
