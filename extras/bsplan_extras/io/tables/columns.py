"""The headings under which people keep each kind of column. docs/plan-reference.md lists them."""

import re
import unicodedata

from bsplan_extras.io.text.headings import axis, degree_axis, words

TILTS = ("tilt", "mechanical_tilt", "electrical_tilt", "total_tilt")
# The roles that a plan may give to a column. From "ground" on, they count only if it names them.
ROLES = (
    *("x", "y", "z", "lat", "lon", "name", "weight", "cell", "azimuth", *TILTS, "cost"),
    *("ground", "power", "max_power", "min_power", "pattern"),
)

# For each role, groups of headings: a later group counts only if no column is in an earlier one.
_GROUPS = {
    "name": (
        "name, site name, sitename",
        "site, label",
        "site id, siteid",
        "id",
        "site code, site no, site number, site ref, station name, station id",
    ),
    "weight": ("weight, weights", "demand"),
    "cell": ("cell, cell name, sector name", "cell id, cellid", "sector id, sector"),
    "azimuth": ("azimuth, azi, az, bearing, antenna azimuth, sector azimuth",),
    "elevation": ("elevation, elev, ground, ground elevation, ground level, ground height",),
}
_UNITS = {"deg", "degrees", "m", "metres", "meters", "ft", "feet"}
_HEIGHTS = {"mast height", "tower height", "structure height", "ant height", "hgt"}

# These match a heading's words run together. Some are cut short, as a shapefile cuts them.
_ANTENNA = "(tx|cell|sector)?(antennas?|antennen?|antena|ant|aerial)?"
_HEIGHT = "(heights?|heigh?|hei?|hg?t|h|hoe?he|hauteur|altura|altezza|agl)"
_DATUM = "(in)?(agl|amsl|asl|above[a-z]+)?"
_TILT = "(down)?tilt"
_TILT_KINDS = {
    "mechanical_tilt": "(m|mech?|mech?ani[a-z]*)",
    "electrical_tilt": "(e|el|ele[ck]?|ele[ck]?tri[a-z]*|ret|remoteelectrical)",
    "total_tilt": "(total|tot|sum|combined|overall|effective)",
}
_SPELLINGS = {
    role: f"{_ANTENNA}({kind}{_TILT}|{_TILT}{kind}|{role[0]}dt)(angle)?"
    for role, kind in _TILT_KINDS.items()
} | {
    "cost": "(site|build|total)?(costs?|price|capex|kosten)(in)?[km]?(eur|usd|gbp|aud|chf)?",
    "tilt": f"{_ANTENNA}{_TILT}(angle)?",
    "azimuth": f"{_ANTENNA}(true|grid)?a[zc]im(uth?|ute)?(angle)?(from)?(true|grid|tn)?(north|n)?",
    "site": "(?!.*(neighbo|parent|donor|remote|farend))"
    "(.*(site|station|mast|tower|nodeb|enb|gnb|bts|standort)(id|name|code|no|nr|number|ref)"
    "|site|mast|standort|[eg]?nodeb)",
    "antenna height": f"(tx|cell|sector|antennas?|antennen?|antena|ant|aerial)+(cent[er]+(line)?)?"
    f"{_HEIGHT}{_DATUM}|{_HEIGHT}(of|de|del)?(antenn?[ae]|ant){_DATUM}"
    f"|{_ANTENNA}(rad(iation)?cent[er]+|cent[er]+line|acl){_HEIGHT}?{_DATUM}",
    "structure height": f"(mast|tower|structure?|struct|support|pole){_HEIGHT}{_DATUM}",
    "plain height": f"(?!he?i?$){_HEIGHT}{_DATUM}",
    "any height": ".*(height|hoe?he|hauteur|altura|altitude).*",
}


def matching(header: list[str], role: str) -> list[int]:
    """The columns that may play `role`, which is one of `ROLES` or a kind of height or name.

    An "other height" is one such as "Height AGL", as version 0.2 knew them.
    """
    tests = {
        "x": lambda text: axis(text) == 0 and degree_axis(text) is None,
        "y": lambda text: axis(text) == 1 and degree_axis(text) is None,
        "z": lambda text: axis(text) == 2,
        "lon": lambda text: degree_axis(text) == 0,
        "lat": lambda text: degree_axis(text) == 1,
        "other height": lambda text: _plain(text) in _HEIGHTS or bool(height_above(text)),
    }
    if role in tests:
        return [i for i, text in enumerate(header) if tests[role](text)]
    plain, groups = [_plain(heading) for heading in header], _GROUPS.get(role, ())
    found = ([i for i, text in enumerate(plain) if text in group.split(", ")] for group in groups)
    return next(filter(None, found), [i for i, text in enumerate(header) if is_a(text, role)])


def has_usual(header: list[str], role: str) -> bool:
    """Whether a column has one of the usual headings of `role`, and not only a rarer spelling."""
    return any(_plain(text) in group.split(", ") for text in header for group in _GROUPS[role])


def is_a(heading: str, role: str) -> bool:
    """Whether the heading is one of the many spellings of `role`."""
    heading = re.sub(r"[(\[].*", "", heading) if role == "cost" else heading  # any currency
    kept = _UNITS - {"m"} if role in TILTS else _UNITS  # as in "M-Tilt"
    joined = "".join(word for word in words(heading) if word not in kept)
    joined = unicodedata.normalize("NFKD", joined).encode("ascii", errors="ignore").decode()
    return role in _SPELLINGS and bool(re.fullmatch(_SPELLINGS[role], joined))


def height_above(heading: str) -> str | None:
    """What the heading says that its heights are measured from: the ground, a roof or the sea."""
    text = f" {_plain(heading)} "
    if " above roof" in text:
        return "roof"
    if " agl " in text or " above ground " in text:
        return "ground"
    is_antenna = any(f" {word} " in text for word in ("antenna", "height")) and "ground" not in text
    is_above_sea = any(f" {word} " in text for word in ("amsl", "asl", "above sea"))
    return "sea" if is_antenna and is_above_sea else None


def _plain(heading: str) -> str:
    return " ".join(word for word in words(heading) if word not in _UNITS)
