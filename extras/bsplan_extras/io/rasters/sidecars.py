"""The small files beside a raster that say where it lies and how to read its values.

They are read here, not by GDAL, so that nothing that they name is ever opened.
"""

from dataclasses import dataclass, replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from bsplan.checks import Array
from bsplan_extras.io.text import numbers
from bsplan_extras.io.text.decoding import fault, read_text

MAX_SIDECAR_BYTES = 10_000_000

_WORLD_SUFFIXES = (".tfw", ".tifw", ".tiffw", ".wld")
_SUFFIXES = (*_WORLD_SUFFIXES, ".prj", ".xml", ".aux", ".ovr", ".msk", ".qml", ".qmd", ".hdr")


@dataclass(frozen=True)
class Metadata:
    """What is stated about one band of a raster. None stands for not stated.

    Attributes:
        transform: (2, 3), from (column, row, 1) to (x, y). (0, 0) is the first cell's outer corner.
        system: the definition of the coordinate system, as well-known text (WKT).
        no_data: the stored value that marks an empty cell.
        scale, offset: the true value is the stored one times `scale`, plus `offset`.
        description, unit: the band's name and unit.
    """

    transform: Array | None = None
    system: str | None = None
    no_data: float | None = None
    scale: float | None = None
    offset: float | None = None
    description: str | None = None
    unit: str | None = None

    def filled_from(self, other: "Metadata") -> "Metadata":
        """A copy in which `other` supplies what is not stated here."""
        return replace(other, **{k: value for k, value in vars(self).items() if value is not None})


def is_sidecar(path: Path) -> bool:
    """Whether the name is that of a file which GIS programs write beside a raster."""
    return path.name.lower().endswith(_SUFFIXES)


def with_sidecars(path: Path, inside: Metadata, band: int = 1) -> Metadata:
    """In GDAL's order: the .aux.xml file, the raster itself, then its world and .prj files."""
    found = _auxiliary(path, band).filled_from(inside)
    if found.transform is None:
        found = replace(found, transform=_world_file(path))
    if found.system is None and (prj := _beside(path, path.stem, ".prj")) and prj.stat().st_size:
        found = replace(found, system=_content(prj))
    return found


def _beside(path: Path, stem: str, *suffixes: str) -> Path | None:
    names = [stem + each for suffix in suffixes for each in (suffix, suffix.upper())]
    return next((found for name in names if (found := path.with_name(name)).is_file()), None)


def _content(path: Path) -> str:
    return "\n".join(read_text(path, max_bytes=MAX_SIDECAR_BYTES).lines).strip()


def _world_file(raster: Path) -> Array | None:
    """Its six numbers are the steps of a column and of a row, and the first cell's centre."""
    if (path := _beside(raster, raster.stem, *_WORLD_SUFFIXES)) is None:
        return None
    if len(cells := _content(path).split()) != 6:
        raise fault(path, None, "a world file must hold six numbers. Export the raster again.")
    transform = numbers.parse(path, range(1, 7), [cells], ".,").reshape(3, 2).T
    transform[:, 2] -= transform[:, :2] @ [0.5, 0.5]
    return transform


def _auxiliary(raster: Path, band: int) -> Metadata:
    if (path := _beside(raster, raster.name, ".aux.xml")) is None:
        return Metadata()
    content = _content(path)
    try:
        if "<!ENTITY" in content:
            raise ValueError("it defines entities")
        root = ElementTree.fromstring(content)

        def of_band(tag: str) -> str | None:
            return root.findtext(f"PAMRasterBand[@band='{band}']/{tag}") or None

        no_data, scale, offset = (
            float(text) if (text := of_band(tag)) else None
            for tag in ("NoDataValue", "Scale", "Offset")
        )
        transform = None
        if listed := root.findtext("GeoTransform"):  # x0, dx, ..., with each origin first
            transform = np.roll(np.array(listed.split(","), float).reshape(2, 3), -1, axis=1)
    except (ElementTree.ParseError, ValueError) as error:
        raise fault(
            path,
            None,
            f"it is damaged ({error}), and it may state the scale of {raster.name}. Export both "
            "again.",
        ) from None
    system = (root.findtext("SRS") or "").strip() or None
    return Metadata(
        transform, system, no_data, scale, offset, of_band("Description"), of_band("UnitType")
    )
