"""What a file says that its values are: in their heading, in the lines above, or in its name.

A heading speaks only of its column, so any word in it counts. A title or a name also speaks of
other things, as "power plant" and "tx power 43 dBm" do, so only set phrases count there.
"""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from bsplan_extras.io.exported.quantities import IN_WATTS, QUANTITIES
from bsplan_extras.io.text.decoding import fault
from bsplan_extras.io.text.headings import words


def _any_of(*phrases: str) -> re.Pattern[str]:
    return re.compile(rf"(?<!\S)(?:{'|'.join(phrases)})(?!\S)")


_OTHER = (
    "sinr|snir|snr|rsrq|cqi|throughput|field ?strength|e ?field|db ?[uµμm]v[m]?"
    "|(?:power|flux|spectral) density|(?:db[mw]|[muµμ]?w|watts?) (?:c?m2|c?m²|m 2|[km]?hz)"
)
_POWER = (
    "(?:ss)?rsrp|rssi|rss|rscp|rx ?lev(?:el)?|rx ?(?:power|pwr)|prx|signal (?:level|strength)"
    "|received? level|power map"
)
_FREE_SPACE = _any_of("fspl0?|fspower0?|free ?space")
_HEADING_KINDS = (  # the first match counts
    ("other", _any_of(_OTHER, _FREE_SPACE.pattern, "sir|delay|excess|eirp|erp|asu")),
    ("other", _any_of("(?:tx|transmit|noise|interference) ?power|[uµμm]?v m")),
    ("watts", _any_of("mw|(?:milli)?watts?|power (?:in )?w")),
    ("power", _any_of("dbm|dbw")),
    ("loss", _any_of("loss|pathloss|pl|attenuation")),
    ("gain", _any_of("gain|pathgain|pg")),
    ("power", _any_of(_POWER, "power|signal")),
    ("other", _any_of(r"distance|phase|field(?! \d)|time|angle|elevation|server|los")),
    ("other", _any_of("ns|sec|deg|rad")),
)
_END = r"(?: (?:in )?db)?(?: map| results?| values| grid| \d+| \d* ?[mg]hz)*$"
_PHRASE_KINDS = (
    ("other", _any_of(_OTHER, _FREE_SPACE.pattern, "delay (?:spread|time)|excess (?:path ?)?loss")),
    ("other", _any_of(f"(?:delay|toa|time of arrival|best server|data rate)(?: ns)?{_END}")),
    ("power", _any_of(_POWER, "received? (?:signal )?power|dbm|dbw", f"power{_END}")),
    ("power", _any_of("(?:power|units?|values?)(?: in)? (?:m?w|(?:milli)?watts?)")),
    ("power", _any_of("^power (?:site|mast|tx|bs|sector|cell)")),
    ("loss", _any_of("path ?loss|loss db|^loss", f"(?:loss|attenuation){_END}")),
    ("gain", _any_of("path ?gain|gain (?:db|linear)|^gain", f"gain{_END}")),
)
_SETTING = _any_of(  # phrases that tell how the map was made, not what it holds
    r"(?:tx|transmit\w*|output|noise|max|min|high|low|full|half|antenna|cable|wall) "
    r"(?:power|gain|loss)(?: in)?(?: db[mw]| m?w| watts?)?",
    r"(?:(?<!received )(?<!receive )(?<!rx )power )?\d+ ?(?:db[mw]|[mk]?w|watts?)",
    r"(?:gain |loss )?\d+ ?dbi?",
    r"path ?loss (?:model|exponent|index)",
)
_UNITS = (  # of a linear power, with the quantity that reads it; the first match counts
    ("", _any_of("[uµμnpfk]w|(?:micro|nano|pico|femto|kilo)watts?")),
    ("power_mw", _any_of("mw|milliwatts?")),
    ("power_w", _any_of("w|watts?")),
)
_SETTING_LINE = re.compile(r"^\W*antenna\s+\d|^[^:=]*\bmodel\b|^[^:=]*[:=]\s*[-+]?\d", re.I)
_SERIAL = re.compile(r"sim\d{3,}_tx\d{2,}_[0-9a-f]{6}|(?<![a-z\d])([a-z]+)\d+(?![a-z\d])", re.I)
_INSITE_KINDS = {"power": "power", "pl": "loss", "pg": "gain"} | dict.fromkeys(
    ["fspl", "fspl0", "fspower", "fspower0", "xpl", "xpl0", "spread", "mtoa"], "other"
)


@dataclass(frozen=True)
class Label:
    """`text` means that the values are of this `kind`: "gain", "loss", "power" or "other".

    A heading that is sure to mean a linear power has the kind "watts". `place` is "heading",
    "header" or "name". `also` holds the words of all three, for a unit may be stated in another
    place than the kind.
    """

    kind: str
    text: str
    place: str
    also: frozenset[str] = frozenset()

    @property
    def is_dbw(self) -> bool:
        own = words(self.text)
        return "dbw" in own or ("dbw" in self.also and "dbm" not in own)

    @property
    def is_rsrp(self) -> bool:
        """RSRP is the power received in one subcarrier, not in the whole band."""
        own = set(words(self.text))
        return bool({"rsrp", "ssrsrp"} & (own if "rssi" in own else own | self.also))


def linear_quantity(text: str) -> str | None:
    """The quantity whose unit, W or mW, `text` names; "" for one such as µW, and None for none."""
    return _linear_unit(_gist(text).split())


def _linear_unit(found: Collection[str]) -> str | None:
    return next((quantity for quantity, unit in _UNITS if any(map(unit.match, found))), None)


def heading_kind(heading: str) -> str | None:
    spaced = " ".join(words(re.sub(r"[(\[]W[)\]]", " watts ", heading)))  # a bare W may be west
    return next((kind for kind, pattern in _HEADING_KINDS if pattern.search(spaced)), None)


def find_label(path: Path, heading: str, above: Sequence[str] = ()) -> Label | None:
    """From the values' heading, or else from the lines above it, or else from the file's name."""
    titles = [line.strip(" \t#*%,;")[:200] for line in above if not _SETTING_LINE.search(line)]
    name = _gist(_SERIAL.sub(_unless_quantity, path.stem))
    gists = [_gist(title) for title in titles]
    said = [
        Label(kind, title, "header")
        for title, gist in zip(titles, gists, strict=True)
        if (kind := _phrase_kind(gist))
    ]
    if kind := heading_kind(heading):
        found = [Label(kind, heading, "heading")]
    else:  # titles that name several kinds do not say which this column is
        found = said if len({label.kind for label in said}) == 1 else []
    if kind := _phrase_kind(name):
        # A free-space output has the same heading as the true one.
        is_free_space = bool({"fspl", "fspower"} & set(name.split()))
        found.insert(0 if is_free_space else len(found), Label(kind, path.name, "name"))
    also = frozenset(" ".join([name, *gists]).split())
    return replace(found[0], also=also) if found else None


def insite_label(path: Path, heading: str) -> Label | None:
    """Wireless InSite names its files project.kind.transmitter.receivers.p2m."""
    parts = [part for part in path.name.lower().split(".")[1:] if part in _INSITE_KINDS]
    kind = _INSITE_KINDS[parts[-1]] if parts else None
    if kind and (kind == "other" or not heading_kind(heading)):
        return Label(kind, f".{parts[-1]}.", "heading")
    return find_label(path, heading)


def check_label(path: Path, label: Label | None, quantity: str, are_linear: bool) -> None:
    """`are_linear` says what the values look like."""
    if label is None or not (remedy := _remedy(label, quantity, are_linear)):
        return
    said, escape = {
        "heading": ("its values are labelled", " If the label misleads, correct it."),
        "header": ("its header says", " If that line misleads, remove it."),
        "name": ("it is named", " If the name misleads, rename the file."),
    }[label.place]
    raise fault(
        path, None, f"{said} {label.text!r}, but quantity is {quantity!r}. {remedy}{escape}"
    )


def _remedy(label: Label, quantity: str, are_linear: bool) -> str | None:
    """Gain and loss are told apart by their sign, for tools use either name for either."""
    if label.kind == "other":
        is_free_space = bool(_FREE_SPACE.search(" ".join(words(label.text))))
        return (
            "A free-space output ignores buildings and terrain. " * is_free_space
            + "Export path gain, path loss or received power."
        )
    is_power = QUANTITIES[quantity] == "power"
    if label.kind in ("gain", "loss"):
        instead = '"gain_db" if the values are negative, or "loss_db" if they are positive'
        instead = '"gain_linear"' if are_linear else instead
        return f"Set quantity={instead}, and leave tx_power_dbm out." if is_power else None
    stated = None
    if label.kind != "watts" and {"dbm", "dbw"} & set(_gist(label.text).split()):
        stated = "power_dbm"
    elif label.kind == "watts" or are_linear:
        stated = linear_quantity(label.text)
        if stated is None:
            stated = _linear_unit(label.also)
    if stated == "":
        return 'Convert the values and their unit to milliwatts, and set quantity="power_mw".'
    if are_linear and stated == "power_dbm":
        return f"The values look linear, so take dBm out of the label. Then {IN_WATTS}"
    if are_linear and stated is None and quantity not in ("power_w", "power_mw"):
        return f"For received power, {IN_WATTS}"
    if is_power and stated in (None, quantity):
        return None
    if label.kind == "watts" and not are_linear and quantity == "power_dbm":
        return (
            f'If the values are in dBm, write that for the unit. If not, set quantity="{stated}".'
        )
    return f'For received power, set quantity="{stated or "power_dbm"}" and tx_power_dbm.'


def _unless_quantity(serial: re.Match[str]) -> str:
    """A tag or "tx1" says nothing of the values, but "rsrp1" does."""
    return f" {serial[1]} " if serial[1] and _phrase_kind(_gist(serial[1])) else " "


def _gist(text: str) -> str:
    """The words of a title or name, without those that state a setting."""
    spaced = re.sub(r"\b(milli|micro|nano|pico|femto|kilo) (?=watt)", r"\1", " ".join(words(text)))
    return " ".join(_SETTING.sub(" ", spaced).split())


def _phrase_kind(gist: str) -> str | None:
    """Another quantity if any is named. Otherwise the last counts, as in "Gain Hill Power"."""
    found = [(m.end(), kind) for kind, pattern in _PHRASE_KINDS for m in pattern.finditer(gist)]
    if any(kind == "other" for _, kind in found):
        return "other"
    return max(found)[1] if found else None
