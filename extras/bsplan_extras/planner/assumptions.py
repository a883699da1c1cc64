"""What a plan's figures mean and rest on, for a reader who has not seen the plan."""

from bsplan_extras.planner.plan import Plan

_MEANINGS = {
    "sum_rate": "The sum rate adds the rates from all stations, and averages that over the demand.",
    "best_server": "The mean best-server rate is what one user gets who has the cell alone.",
    "shared_rate": "The shared rate, divided by the number of active users, is a typical user's.",
    "proportional_fair": "The mean logarithm of the rate counts a slow user more than a fast one.",
}
_SIMULATORS = {
    "builtin": "the paper's statistical channel, which knows no buildings",
    "sionna": "ray tracing in Sionna RT",
    "files": "an outside simulator",
}


def meaning(plan: Plan) -> str:
    """The objective, in a sentence."""
    objective, start = plan.objective, "is the share of the demand that gets"
    if objective.name == "coverage":
        return f"Coverage {start} an SINR of {objective.threshold_db:g} dB or more."
    if (level_dbm := objective.threshold_dbm) is None:
        return _MEANINGS[objective.name]
    if not plan.shows_rsrp:
        return f"Signal coverage {start} a signal of {level_dbm:g} dBm or more."
    return f"Signal coverage {start} an RSRP of {level_dbm - plan.rsrp_offset_db:g} dBm or more."


def listed(plan: Plan) -> list[str]:
    scenario, settings = plan.scenario, dict(plan.provenance)
    source = _SIMULATORS.get(settings.pop("kind", ""), "earlier work")
    given = ", ".join(f"{k} = {v}" for k, v in settings.items() if v not in ("", None))
    demand = "evenly" if plan.objective.weights is None else "by the plan's weights"
    lines = [
        f"The maps come from {source}{f' ({given})' if given else ''}.",
        f"The demand is spread {demand} over {scenario.n_rx:,} receivers.",
        f"All stations share one band of {scenario.bandwidth_hz / 1e6:g} MHz and always transmit. "
        f"The noise is {scenario.noise_dbm_per_hz:g} dBm/Hz. A rate is Shannon's capacity. There "
        "is no uplink, and no margin for fading or for walls beyond what the maps hold.",
        "A fixed station exists already and costs nothing, unless the plan gives it a cost. A new "
        "site costs the same at any power, and 1 if the plan does not say.",
    ]
    if plan.shows_rsrp:
        lines.append(
            "For RSRP, a cell is taken to spread its power "
            f"evenly over {10 ** (plan.rsrp_offset_db / 10):,.0f} subcarriers, so the power "
            f"received in the whole band is {plan.rsrp_offset_db:.1f} dB more."
        )
    return lines
