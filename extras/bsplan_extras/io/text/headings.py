"""The words of a heading, and which coordinate or unit it names."""

import re

DEGREES = {"lat", "latitude", "lon", "long", "lng", "longitude", "deg", "degree", "degrees"}
OTHER_LENGTHS = {"km", "cm", "mm", "ft", "feet", "mi", "miles", "yd", "yards", "inches"}
OTHER_LENGTHS |= {"kilometres", "kilometers", "centimetres", "centimeters", "ftus", "usft"}

_AXES = (
    {"x", "east", "easting"},
    {"y", "north", "northing"},
    {"z", "height", "altitude", "antenna height"},
)
_LONGITUDE = {"lon", "lng", "longitude", "längengrad", "longitud"}
_LATITUDE = {"lat", "latitude", "breitengrad", "latitud"}
_PADDING = {"m", "metres", "meters", "metre", "meter", "in", "pos", "position", "rx", "utm"}
_PADDING |= {"coord", "coordinate"}
_BESIDE_LONG = _PADDING | DEGREES | {"degree", "decimal", "dec", "dd", "wgs", "84", "wgs84", "gps"}
_BESIDE_LONG |= {"e", "x", "east", "receiver", "tx", "site", "station", "cell", "antenna", "bs"}
_BESIDE_LONG |= {"w", "west"}
_UNITS = DEGREES | OTHER_LENGTHS | {"db", "dbm", "dbw", "mw", "w", "dbuv", "dbµv", "dbμv", "ns"}
_UNITS |= {"watt", "watts", "milliwatt", "milliwatts", "uw", "µw", "μw", "pw"}
_DECIBELS = re.compile(r"dB(?: ?\(|(?=mW))(mW|W)\b", re.IGNORECASE)  # dB(W), dB(mW) and dBmW


def words(heading: str) -> list[str]:
    """'PathGain [dB]' -> ['path', 'gain', 'db']."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", heading)
    spaced = _DECIBELS.sub(lambda unit: "dBW" if unit[1].lower() == "w" else "dBm", spaced)
    return re.findall(r"[^\W_]+", spaced.lower())


def axis(heading: str) -> int | None:
    """0, 1 or 2 if the heading names x, y or z, in whatever unit."""
    name = " ".join(w for w in words(heading) if w not in _PADDING | OTHER_LENGTHS | DEGREES)
    return next((index for index, names in enumerate(_AXES) if name in names), None)


def degree_axis(heading: str) -> int | None:
    """0 if the heading names a longitude, as "Lon" and "x (deg)" do, and 1 for a latitude."""
    found = set(words(heading))
    in_degrees = bool(found & {"deg", "degree", "degrees"})
    is_long = "long" in found and found <= _BESIDE_LONG  # "Long name" is no coordinate
    is_lon = bool(found & _LONGITUDE) or is_long or (in_degrees and axis(heading) == 0)
    is_lat = bool(found & _LATITUDE) or (in_degrees and axis(heading) == 1)
    return None if is_lon == is_lat else int(is_lat)


def counts_backwards(heading: str, index: int) -> bool:
    """Whether a longitude (`index` 0) is headed west, or a latitude (1) south, and only that."""
    sides = {"n", "north", "s", "south", "e", "east", "w", "west"}
    sides &= set(words(re.sub("['’]s", "", heading)))
    return bool(sides) and sides <= ({"w", "west"}, {"s", "south"})[index]


def names_x_and_y(cells: list[str]) -> bool:
    return {0, 1} <= set(map(axis, cells))


def names_a_unit(cell: str) -> bool:
    """Whether it names a unit that matters, which is any but the metre."""
    return bool(_UNITS & set(words(cell)))


def is_unit(cell: str) -> bool:
    """Whether the cell holds nothing but a unit, as in a second row of headings."""
    return bool(words(cell)) and set(words(cell)) <= _UNITS | _PADDING | {"unit", "units"}
