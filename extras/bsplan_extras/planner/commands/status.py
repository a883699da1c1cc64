"""The command that shows all that a study holds."""

import argparse

import numpy as np

from bsplan.methods.maps import Map
from bsplan_extras.io.coordinates.points import show
from bsplan_extras.planner import exchange, exports, freshness, map_checks
from bsplan_extras.planner.commands import opening
from bsplan_extras.planner.plan import Plan
from bsplan_extras.planner.rows import Row, as_text
from bsplan_extras.planner.words import counted, simulations


def status(arguments: argparse.Namespace) -> None:
    """Show the requests, maps, invalid sites, budget and question, and the report's state."""
    plan = opening.read(arguments)
    if not plan.is_started:
        print(opening.no_study(plan))
        return
    with opening.opened(plan) as study:
        tables: dict[str, list[Row]] = {
            "Maps in use": [_row(plan, each) for each in study.maps],
            "Retracted maps": [_row(plan, each) for each in study.retracted_maps],
            "Invalid sites": [
                _place(plan, np.array(centre)) | {"radius_m": f"{radius_m:g}"}
                for centre, radius_m in study.invalid
            ],
            "Cancelled requests": exports.ask_rows(plan, exchange.cancelled(plan, study)),
            "Open requests": exports.ask_rows(plan, exchange.waiting(plan, study)),
        }
        for title, rows in tables.items():
            print(f"{title}: {len(rows) or 'none'}" + (f"\n{as_text(rows)}\n" if rows else ""))
        spent = f"{simulations(study.n_simulations)} of {counted(plan.budget, 'simulation')}"
        print(f"Budget: {spent} spent, each of up to {counted(plan.scenario.n_tx, 'map')}.")
        print(freshness.question_in_words(plan, study.question_id))
        print(f"Report: {freshness.state_in_words(plan, study)}")


def _row(plan: Plan, stored: Map) -> Row:
    tag = exchange.tag_of(plan, stored.request, stored.position) if stored.request else "(added)"
    return {"tag": tag} | _place(plan, stored.position) | {"map": map_checks.reach(stored.gain_db)}


def _place(plan: Plan, position: np.ndarray) -> Row:
    return {"site": plan.site_at(position), "position": show(position)}
