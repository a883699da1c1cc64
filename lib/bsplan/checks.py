"""Checks of user input. Each error names the argument, its value and what is accepted."""

import difflib
import math
import numbers
from collections.abc import Collection
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
Kind = TypeVar("Kind")
NO_PATH_DB = -250.0  # simulators write this gain, or a lower one, where no ray arrives


class StationError(ValueError):
    """A fault of one station. `text` has `{station}` where the message numbers or names it."""

    def __init__(self, text: str, station: int) -> None:
        super().__init__(text, station)
        self.text, self.station = text, station

    def naming(self, name: object) -> str:
        return self.text.replace("{station}", str(name))

    def __str__(self) -> str:
        return self.naming(self.station)


def suggestion(value: object, choices: Collection[str]) -> str:
    """' Did you mean ...?' if one of `choices` is close to `value`, else nothing."""
    spelt = {each.lower(): each for each in choices}
    close = difflib.get_close_matches(str(value).lower(), list(spelt), n=1)
    return f" Did you mean {spelt[close[0]]!r}?" if close else ""


def choice(name: str, value: object, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(map(repr, choices))
        raise ValueError(
            f"Unknown {name} {value!r}: use one of {listed}.{suggestion(value, choices)}"
            + (" Each method has its own options: see docs/conventions.md." * (name == "option"))
        )
    return value


def integer(name: str, value: Any, minimum: int = 0) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < minimum:
        raise ValueError(f"{name} must be a whole number of at least {minimum}, not {value!r}.")
    return int(value)


def number(
    name: str,
    value: Any,
    *,
    above: float = -math.inf,
    at_least: float = -math.inf,
    at_most: float = math.inf,
) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise ValueError(f"{name} must be a finite number, not {value!r}.")
    if value <= above:
        raise ValueError(f"{name} must be above {above:g}, not {value!r}.")
    if value < at_least:
        raise ValueError(f"{name} must be at least {at_least:g}, not {value!r}.")
    if float(value) > at_most:
        raise ValueError(f"{name} must be at most {at_most:g}, not {value!r}.")
    return float(value)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def instance(name: str, value: object, kind: type[Kind]) -> Kind:
    if not isinstance(value, kind):
        raise ValueError(f"{name} must be a bsplan.{kind.__name__}, not {type(value).__name__}.")
    return value


def array(name: str, value: ArrayLike, *, copy: bool = True) -> Array:
    """`value` in C-ordered float64. Without `copy`, it may be `value` itself."""
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries: fill them first, with .filled(...).")
    try:
        if np.iscomplexobj(value):
            raise TypeError("it is complex")
        return np.array(value, dtype=np.float64, order="C", copy=copy or None)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a regular array of real numbers: {error}.") from None


def read_only(values: Array) -> Array:
    """A view of `values` through which a user's code cannot change them."""
    view = values.view()
    view.flags.writeable = False
    return view


def points(name: str, value: ArrayLike) -> Array:
    """A read-only (n, 2 or 3) copy of `value`, with at least one row."""
    result = array(name, value)
    if result.size == 0:
        raise ValueError(f"{name} is empty: give at least one point.")
    if result.ndim != 2 or result.shape[1] not in (2, 3):
        raise ValueError(f"{name} must have shape (n, 2) or (n, 3), not {result.shape}.")
    if not np.isfinite(result).all():
        row = int(np.argmin(np.isfinite(result).all(axis=1)))
        raise ValueError(f"{name} must be finite metres, but row {row} is {result[row]}.")
    result += 0.0  # -0.0 and 0.0 are one place, and points are compared by their bytes
    result.flags.writeable = False
    return result


def gains(name: str, value: ArrayLike, shape: tuple[int, int], *, copy: bool = True) -> Array:
    """The maps `value`, (transmitter, receiver) in dB, where -inf means no path."""
    result = array(name, value, copy=copy)
    if result.shape != shape:
        raise ValueError(
            f"{name} has shape {result.shape}, but {shape} is needed: "
            "one row per position and one column per receiver."
        )
    if not result.max(initial=-np.inf) <= 100:
        row, column = np.argwhere(~(result <= 100))[0]
        found = "NaN" if np.isnan(result[row, column]) else f"{result[row, column]:g} dB"
        raise ValueError(
            f"{name} holds {found} for position {row}, receiver {column}. "
            "Give path gain in dB (minus the loss), and -inf where there is no path."
        )
    # One link can exceed 0 dB, beside an antenna, but not every link of a real map.
    if result.min(initial=np.inf, where=result > NO_PATH_DB) >= 0 and (result > 0).sum() >= 16:
        raise ValueError(
            f"{name} has no negative value, so it looks like path loss or linear gain. "
            "Give path gain in dB: minus the loss, or 10 log10 of the linear gain."
        )
    return result
