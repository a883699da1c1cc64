"""Latitudes and longitudes as people write them: -33.87, 33,87 S or 33°52'12"S."""

import re

import numpy as np

from bsplan.checks import Array
from bsplan_extras.io.text import numbers

_NUMBER = r"\d+(?:[.,]\d*)?"
_ANGLE = re.compile(
    rf"(?P<before>[NSEW]?)\s*(?P<sign>[-+]?)\s*(?P<degrees>{_NUMBER}(?:E[-+]\d+)?|[.,]\d+)"
    rf"(?:(?:\s*[°ºD:-]\s*|\s+)(?P<minutes>{_NUMBER})"
    rf"(?:(?:\s*['′’:-]\s*|\s+)(?P<seconds>{_NUMBER}))?)?"
    r"""\s*(?:[°º'′’"″”]|'')?\s*(?P<after>[NSEW]?)"""
)


def is_angle(text: str) -> bool:
    return len(text) <= 60 and bool(_ANGLE.fullmatch(numbers.tidy(text).upper()))


def has_side(text: str) -> bool:
    """Whether an angle says by a letter on which side of the Earth it is."""
    return bool(re.search("^[NSEW]|[NSEW]$", numbers.tidy(text).upper()))


def from_backwards(angles: Array) -> Array:
    """Angles (n,) that are headed west or south, as degrees to the east or north.

    Under such a heading, some people still write the west as negative. So a minus sign means the
    east only among places that lie on both sides of 0° or 180°.
    """
    is_astride = (angles > 0).any() and not (np.abs(np.sin(np.radians(angles))) > 0.1).any()
    return -angles if is_astride else -np.abs(angles)


def parse_angle(text: str, is_latitude: bool) -> float:
    """Degrees, negative to the south and west. The range is not checked.

    Example:
        >>> parse_angle("33 52 30 S", is_latitude=True)
        -33.875
    """
    name, letters = ("latitude", "NS") if is_latitude else ("longitude", "EW")
    tidy = " ".join(numbers.tidy(text).upper().split())
    if not tidy:
        raise ValueError(f"the {name} is missing. Give it, or remove the row.")
    if len(tidy) <= 60 and (found := _ANGLE.fullmatch(tidy)):
        given = [part for part in found.group("degrees", "minutes", "seconds") if part]
        parts = [float(part.replace(",", ".")) for part in given]
        letter = found["before"] + found["after"]
        if len(letter) == 1 and letter not in letters:
            raise ValueError(
                f"{text!r} is no {name}, so latitude and longitude seem swapped. Swap them back."
            )
        is_whole = all(part.isdecimal() for part in given[:-1])
        if is_whole and max(parts[1:], default=0) < 60 and len(letter + found["sign"]) <= 1:
            size = sum(part / 60**place for place, part in enumerate(parts))
            return -size if found["sign"] + letter in ("-", "S", "W") else size
    raise ValueError(
        f"{text[:40]!r} is no {name}. Write it in decimal degrees, with a minus sign to the south "
        "and west, as in -33.8688."
    )
