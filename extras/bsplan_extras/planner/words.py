"""Numbers and lists as messages give them."""


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def simulations(count: float) -> str:
    """A map that came singly is a fraction of a simulation."""
    return f"{round(count, 2):g}"


def some(names: list[str]) -> str:
    """The first few of `names`."""
    more = f" and {len(names) - 3:,} more" if len(names) > 3 else ""
    return ", ".join(names[:3]) + more
