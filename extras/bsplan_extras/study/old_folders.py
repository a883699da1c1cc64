"""What the folder of a release before there were requests means today."""

from dataclasses import replace
from typing import Any

from bsplan.checks import Array
from bsplan.radio.ground import InvalidSpot
from bsplan.study.log import Log
from bsplan.study.records import Entry, OpenDesign, Request, State, design_request, place_of


def upgraded_entry(entry: Entry, log: Log) -> Entry:
    """An old entry as the next one of `log`."""
    if entry.kind == "simulations":
        asked = _requests(log.n_whole, entry.positions, log)
        entry = replace(entry, requests=tuple(each.id if each else "" for each in asked))
    return replace(entry, order=log.next_order)


def upgraded_state(
    design: OpenDesign | None, invalid: tuple[InvalidSpot, ...], stored: dict[str, Any], log: Log
) -> State:
    """The state for a `stored` state.json of format 1, which holds `design` and `invalid`."""
    if design and design.step > log.n_whole:
        raise ValueError(f"it follows simulations/{design.step - 1:05d}.npz, which is missing")
    if not design or design.step < log.n_whole:
        return State(invalid=invalid)
    requests = tuple(filter(None, _requests(design.step, design.proposal.positions, log)))
    shown = tuple(each.id for each in requests if stored["asked"].get("shown", True))
    return State(design, requests, shown=shown, invalid=invalid)


def _requests(step: int, positions: Array, log: Log) -> list[Request | None]:
    """What format 1 asked of each station: every position, but for listed sites with a map."""
    regions = zip(log.first_question["regions"], positions, strict=True)
    return [
        None
        if "sites" in region and place_of(position) in log.at
        else design_request(step, station, position, log.next_order)
        for station, (region, position) in enumerate(regions)
    ]
