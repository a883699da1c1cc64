"""Numbers and lists as messages give them."""

OBJECTIVES = {  # each one's name, the format of its value, and its unit
    "sum_rate": ("Sum rate", ".1f", " Mbit/s"),
    "best_server": ("Mean best-server rate", ".1f", " Mbit/s"),
    "shared_rate": ("Shared rate", ".1f", " Mbit/s"),
    "proportional_fair": ("Mean of ln(rate in Mbit/s)", ".3f", ""),
    "coverage": ("Coverage", ".1%", ""),
    "signal_coverage": ("Signal coverage", ".1%", ""),
}
SHARES = ("coverage", "signal_coverage")  # the objectives that are a share of the demand


def axis_label(objective: str, unit_of_shares: str) -> str:
    title, _, unit = OBJECTIVES[objective]
    unit = unit_of_shares if objective in SHARES else unit.strip()
    return f"{title} ({unit})" if unit else title


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def simulations(count: float) -> str:
    """A map that came singly is a fraction of a simulation."""
    return f"{round(count, 2):g}"


def some(names: list[str]) -> str:
    """The first few of `names`."""
    more = f" and {len(names) - 3:,} more" if len(names) > 3 else ""
    return ", ".join(names[:3]) + more


def value_in_words(objective: str, value: float, sign: str = "") -> str:
    """A value of `objective` with its unit. With `sign`, as "+", it is a difference of two."""
    if sign and objective in SHARES:
        return f"{100 * value:{sign}.1f} points"
    _, form, unit = OBJECTIVES[objective]
    return f"{value:{sign}{form}}{unit}"
