"""What a plan says of money: its sites' costs, and its `target` and `max_cost`."""

import re
from collections.abc import Sequence

import numpy as np

from bsplan_extras.io.layers.point_table import PointTable
from bsplan_extras.io.text.numbers import is_number
from bsplan_extras.planner.sections import Section
from bsplan_extras.planner.sites import Site
from bsplan_extras.planner.tables import Tables, numbers
from bsplan_extras.planner.words import SHARES

_CURRENCY = re.compile(r"(?<![A-Z])[kM]?(?:[A-Z]{1,2}\$|[$€£¥₹₩]|[A-Z]{3}(?![A-Z]))")


def asks_cost(objective: Section) -> bool:
    """Only then is a column of costs taken unasked, for it meant nothing to earlier releases."""
    is_signal = objective.values.get("name") == "signal_coverage"
    return is_signal or "target" in objective or "max_cost" in objective


def read_limits(objective: Section, method: str) -> dict[str, float]:
    """Those of the study's options `target` and `max_cost` that are set."""
    bounds: dict[str, dict[str, float]] = {"target": {}, "max_cost": {"at_least": 0}}
    limits = {key: objective.number(key, **bounds[key]) for key in bounds if key in objective}
    if method != "reuse":
        objective.refuse(limits, 'only method = "reuse" takes {key}. Use it, or remove {key}.')
    if objective.values.get("name") in SHARES and not 0 < limits.get("target", 1) <= 1:
        raise objective.fault("target", "this target is a share of the demand: write 95% as 0.95.")
    return limits


def group_cost(section: Section) -> float | None:
    if isinstance(heading := section.values.get("cost"), str):
        raise section.fault(
            "cost", f'cost is a number. For a column, write columns = {{ cost = "{heading}" }}.'
        )
    return section.number_or("cost", None, at_least=0)


def site_costs(
    section: Section, tables: Tables, table: PointTable | None, sites: Sequence[Site], guess: bool
) -> list[float] | None:
    """Each site's cost, from its table or else its group; None if neither gives any.

    A column that the plan does not name counts only with `guess`, and without a group's cost.
    """
    common = group_cost(section)
    may_have = table is not None and ("cost" in table.named or (guess and common is None))
    if table is None or not may_have or (column := table.column("cost")) is None:
        return None if common is None else [common] * len(sites)
    tables.took(table, cost=column)
    heading, cells = table.table.header[column], table.texts(column)
    bare = [_CURRENCY.sub("", cell).strip() for cell in cells]
    bare = [each if is_number(each) else cell for each, cell in zip(bare, cells, strict=True)]
    written = " ".join(cell for cell, each in zip(cells, bare, strict=True) if cell != each)
    if len(in_cells := set(_CURRENCY.findall(written))) > 1:
        raise table.fault(None, f"{heading!r} holds several currencies. Convert them to one.")
    in_heading = re.findall(r"[(\[]\s*(.+?)\s*[)\]]", heading) or _CURRENCY.findall(heading)
    if unit := next(iter(in_heading or in_cells), None):
        tables.note.cost_units.setdefault(unit, str(table.path))
        for other in in_cells if _CURRENCY.fullmatch(unit) else ():
            if _multiple(other) != _multiple(unit):
                raise table.fault(None, f"{heading!r} has costs in {other}. Give them in {unit}.")
    axes = [table.column(role) for role in ("x", "y", "lat", "lon") if table.counts_in == "line"]
    shown = [table.texts(a) for a in axes if a is not None and all(map(is_number, table.texts(a)))]
    costs, found = numbers(table, bare, *shown), []
    for site in sites:
        given = {cost for cost in costs[list(site.rows)].tolist() if not np.isnan(cost)}
        if len(given) > 1:
            raise table.fault(site.rows[-1], f"this site's rows differ in {heading!r}. Give one.")
        if (cost := next(iter(given), common)) is None or not 0 <= cost < np.inf:
            raise table.fault(
                site.rows[0],
                f"{heading!r} is blank or negative. Give the site's cost. For blanks, the plan may "
                f'set columns = {{ cost = "{heading}" }} and one figure as cost.',
            )
        found.append(cost)
    return found


def cost_unit(objective: Section, tables: Tables) -> str:
    """The plan's `cost_unit`, or else the one that its tables state; "" if there is none."""
    units = tables.note.cost_units
    if "cost_unit" not in objective and len(units) > 1:
        listed = " and ".join(f"{unit} in {path}" for unit, path in units.items())
        raise objective.fault(
            None, f"the costs are {listed}. Convert them, or if these are one unit, set cost_unit."
        )
    return objective.string("cost_unit", next(iter(units), ""))


def _multiple(currency: str) -> str:
    """The k of kEUR or the M of M$, but not that of MXN or MX$; or nothing."""
    return currency[0] if re.fullmatch("k.+|M(.|...)", currency) else ""
