"""KML, and KMZ, which is a zip archive of it. A link counts only within that archive."""

import posixpath
import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from urllib.parse import unquote
from xml.etree.ElementTree import Element

from bsplan.checks import Array
from bsplan_extras.io.layers.shapes import ABOVE_GROUND, ALTITUDE, Feature, Layer, Layers, positions
from bsplan_extras.io.text.containers import LINE, MAX_FILE_BYTES, check_elements, parse_xml, unpack
from bsplan_extras.io.text.decoding import check_file, fault, read_text


def read_kml(path: Path, encoding: str | None) -> tuple[Layer, Layers]:
    """The main document, with all its folders, and those in its archive that it links to."""
    check_file(path, MAX_FILE_BYTES)
    content, guessed = path.read_bytes(), False
    if content.startswith(b"PK"):
        roots = _linked_documents(path)
    else:
        if not (text := _as_declared(path, content)):
            decoded = read_text(path, encoding, MAX_FILE_BYTES)
            text, guessed = "\n".join(decoded.lines), decoded.guessed
        roots = {"": _tree(path, text)}
    (_, main), *others = roots.items()
    if main.tag != "kml" and next(main.iter("Placemark"), None) is None:
        raise fault(path, None, f"this is XML of <{main.tag}>, not KML. Export the layer as KML.")

    def read(root: Element, counts_in: str) -> Layer:
        found = [_feature(path, counts_in, placemark) for placemark in root.iter("Placemark")]
        has_links = root.find(".//NetworkLink") is not None
        return Layer(path, found, counts_in, has_links=has_links, guessed=guessed)

    linked: Layers = {}
    for member, root in others:
        name = (root.findtext("Document/name") or "").strip() or Path(member).stem
        linked[member if name in linked else name] = partial(read, root, f"{member}, line")
    return read(main, "line"), linked


def _linked_documents(path: Path) -> dict[str, Element]:
    """An archive's main document, which is the first at its top, and those that links reach."""
    members = unpack(path, (".kml",))
    if not members:
        raise fault(path, None, "this archive holds no .kml file. Save it again as KMZ.")
    queue, roots, n_elements = [min(members, key=lambda name: name.count("/"))], {}, 0
    for member in queue:
        content = members.pop(member)
        check_elements(path, content, n_elements)
        roots[member] = _tree(path, _as_declared(path, content) or content)
        n_elements += sum(1 for _ in roots[member].iter())
        for link in roots[member].iterfind(".//NetworkLink//href"):
            target = posixpath.join(posixpath.dirname(member), (link.text or "").strip())
            spellings = dict.fromkeys(map(posixpath.normpath, (target, unquote(target))))
            queue += [name for name in spellings if name in members and name not in queue]
    return roots


def _as_declared(path: Path, content: bytes) -> str | None:
    """XML's text, if it declares a code page. The parser knows only those of one byte."""
    found = re.match(rb"""<\?xml[^>]*encoding=["'](?!utf)([\w.-]+)""", content, re.IGNORECASE)
    try:
        return content.decode(found[1].decode()) if found else None
    except (LookupError, UnicodeError):
        raise fault(
            path,
            1,
            "it is not in the encoding that it declares. Save it as UTF-8, and write "
            'encoding="UTF-8" on this line.',
        ) from None


def _tree(path: Path, content: bytes | str) -> Element:
    if isinstance(content, str):  # the parser would refuse a declaration after an empty line
        content = re.sub(r"\A(\s*)<\?xml[^>]*>", r"\1", content)
    return parse_xml(path, content)


def _feature(path: Path, counts_in: str, placemark: Element) -> Feature:
    line = int(placemark.attrib[LINE])
    feature = Feature(line, dict(_properties(placemark)), third=None)
    feature.is_placed = any(each.tag in ("coordinates", "coord") for each in placemark.iter())
    try:
        for point in placemark.iter("Point"):
            if len(point):  # GDAL writes an empty point as <Point/>
                feature.points += list(_positions(point))
                mode = point.findtext("altitudeMode", "").strip()  # by default, on the ground
                feature.third = {"absolute": ALTITUDE, "relativeToGround": ABOVE_GROUND}.get(mode)
        for polygon in filter(len, placemark.iter("Polygon")):
            (outline,) = polygon.findall("outerBoundaryIs/LinearRing")
            rings = [outline, *polygon.findall("innerBoundaryIs/LinearRing")]
            feature.polygons.append([_positions(ring)[:, :2] for ring in rings])
    except (TypeError, ValueError):
        cause = "this placemark's coordinates are missing or damaged."
        remedy = "Write each position as longitude,latitude with decimal points."
        raise fault(path, line, f"{cause} {remedy}", counts_in) from None
    return feature


def _properties(placemark: Element) -> Iterator[tuple[str, str]]:
    if (name := placemark.findtext("name")) is not None:
        yield "name", name
    for data in placemark.iter("Data"):
        yield data.get("name", ""), data.findtext("value", "")
    for data in placemark.iter("SimpleData"):
        yield data.get("name", ""), data.text or ""


def _positions(geometry: Element) -> Array:
    text = " ".join(geometry.findtext("coordinates", "").split())
    tuples = [each.split(",") for each in re.sub(" ?, ?", ",", text).split()]
    if any(len(each) > 3 for each in tuples):  # decimal commas
        raise ValueError("these are no positions")
    return positions(tuples)
