"""Latitudes and longitudes as people write them: -33.87, 33,87 S or 33°52'12"S."""

import re

_PLAIN = {0x2212: 0x2D} | {0xFF00 + n: 0x20 + n for n in range(1, 95)}  # full-width forms to ASCII
_NUMBER = r"\d+(?:[.,]\d*)?"
_ANGLE = re.compile(
    rf"(?P<before>[NSEW]?)\s*(?P<sign>[-+]?)\s*(?P<degrees>{_NUMBER}(?:E[-+]\d+)?|[.,]\d+)"
    rf"(?:(?:\s*[°ºD:-]\s*|\s+)(?P<minutes>{_NUMBER})"
    rf"(?:(?:\s*['′’:-]\s*|\s+)(?P<seconds>{_NUMBER}))?)?"
    r"""\s*(?:[°º'′’"″”]|'')?\s*(?P<after>[NSEW]?)"""
)


def parse_angle(text: str, is_latitude: bool) -> float:
    """Degrees, negative to the south and west. The range is not checked.

    Example:
        >>> parse_angle("33 52 30 S", is_latitude=True)
        -33.875
    """
    name, letters = ("latitude", "NS") if is_latitude else ("longitude", "EW")
    tidy = " ".join(text.split()).translate(_PLAIN).upper()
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
