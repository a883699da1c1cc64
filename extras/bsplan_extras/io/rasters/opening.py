"""Telling a raster from a table, and opening it in whichever format."""

from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

from bsplan.checks import Array
from bsplan_extras.io.rasters.ascii_grid import is_ascii_grid, read_ascii_grid
from bsplan_extras.io.rasters.geotiff import SIGNATURES, open_geotiff
from bsplan_extras.io.rasters.grid import Raster
from bsplan_extras.io.rasters.sidecars import is_sidecar
from bsplan_extras.io.text.decoding import check_file, fault

__all__ = ["is_raster", "is_sidecar", "open_raster", "read_at"]


def is_raster(path: Path) -> bool:
    """Whether this is a GeoTIFF or an ESRI grid. Some programs call a table .asc too."""
    return path.is_file() and (_is_tiff(path) or is_ascii_grid(_start(path)))


def open_raster(path: Path, band: str | None, option: str | None) -> AbstractContextManager[Raster]:
    """`band` chooses among several bands, and `option` is the caller's name for that choice."""
    if not is_raster(path):
        check_file(path)
        raise fault(path, None, "this is no raster. Export a GeoTIFF or an ESRI .asc grid.")
    if _is_tiff(path):
        return open_geotiff(path, band, option)
    return nullcontext(read_ascii_grid(path))


def read_at(path: Path, xy: Array, crs: str | None = None) -> Array:
    """(n,) a raster's values at `xy` (n, 2); NaN where it has no data or does not reach."""
    with open_raster(path, None, None) as raster:
        return raster.values_at(xy, crs)[0]


def _is_tiff(path: Path) -> bool:
    return path.suffix.lower() in (".tif", ".tiff", ".vrt") or _start(path).startswith(SIGNATURES)


def _start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(1000)
