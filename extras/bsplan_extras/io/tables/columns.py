"""The headings under which people keep each kind of column. docs/plan-reference.md lists them."""

from bsplan_extras.io.text.headings import axis, degree_axis, words

# The roles that a plan may give to a column. The last three count only where the plan names them.
ROLES = (
    *("x", "y", "z", "lat", "lon", "name", "weight", "cell", "azimuth", "tilt"),
    *("ground", "max_power", "min_power"),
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
    "tilt": (
        "total tilt",
        "tilt, downtilt, down tilt, antenna tilt, mechanical tilt, mech tilt, m tilt, mtilt, "
        "mechanical downtilt, electrical tilt, elec tilt, e tilt, etilt, electrical downtilt",
    ),
    "elevation": ("elevation, elev, ground, ground elevation, ground level, ground height",),
}
_UNITS = {"deg", "degrees", "m", "metres", "meters", "ft", "feet"}
_HEIGHTS = {"mast height", "tower height", "structure height", "ant height", "hgt"}


def matching(header: list[str], role: str) -> list[int]:
    """The columns that may play `role`. An "other height" is one such as "Height AGL"."""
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
    return next(filter(None, found), [])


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
