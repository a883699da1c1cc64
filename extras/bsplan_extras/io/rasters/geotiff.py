"""GeoTIFF, through rasterio and GDAL, which are given the one file and nothing else."""

import logging
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

import numpy as np

from bsplan.checks import Array
from bsplan_extras.io.rasters.grid import Raster, check_size
from bsplan_extras.io.rasters.sidecars import Metadata, with_sidecars
from bsplan_extras.io.text.decoding import check_file, damaged, fault
from bsplan_extras.io.text.geo_extra import require
from bsplan_extras.io.text.headings import words

MAX_GEOTIFF_BYTES = 4_000_000_000  # only the cells around the receivers are read
MAX_BANDS = 1000
SIGNATURES = (b"II*\x00", b"MM\x00*", b"II+\x00", b"MM\x00+")

_ONE_FILE_ONLY = {
    "GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR",
    "GDAL_PAM_ENABLED": "NO",
    "GDAL_GEOREF_SOURCES": "INTERNAL",
    "GDAL_CACHEMAX": 64_000_000,
}
_DAMAGE = re.compile(r"IO error|tag ignored|corrupt|bogus|premature|Parse error", re.IGNORECASE)


@contextmanager
def open_geotiff(path: Path, band: str | None, option: str | None) -> Iterator[Raster]:
    """`band` is a band's description or number, and `option` the caller's name for that choice."""
    check_file(path, MAX_GEOTIFF_BYTES)
    with path.open("rb") as file:
        if not file.read(4).startswith(SIGNATURES):
            raise fault(
                path,
                None,
                "this is no TIFF, in spite of its name. If it is a virtual raster (VRT), which "
                "names other files, or another format, export it as a GeoTIFF.",
            )
    rasterio = require("rasterio", f"{path}: reading a GeoTIFF")
    with (
        _refusing_damage(path, rasterio),
        rasterio.Env(**_ONE_FILE_ONLY),
        rasterio.open(path.resolve(), driver="GTiff") as dataset,
    ):
        _check_layout(path, dataset)
        index = _band_index(path, dataset, band, option)

        def read(rows: slice, columns: slice) -> Array:
            window = (rows.start, rows.stop), (columns.start, columns.stop)
            with np.errstate(invalid="ignore"):  # damaged cells can be signalling NaNs
                values = dataset.read(index + 1, window=window).astype(np.float64) + 0.0
            values[dataset.read_masks(index + 1, window=window) == 0] = np.nan
            return values

        transform = dataset.transform
        # Programs such as xarray write the band's name and unit as free tags.
        tags = {k.lower(): v for k, v in (dataset.tags() | dataset.tags(index + 1)).items()}
        inside = Metadata(
            None if transform.is_identity else np.reshape(transform[:6], (2, 3)),
            dataset.crs.to_wkt() if dataset.crs else None,
            dataset.nodatavals[index],
            dataset.scales[index],
            dataset.offsets[index],
            dataset.descriptions[index] or tags.get("long_name"),
            dataset.units[index] or tags.get("units") or tags.get("unit"),
        )
        yield Raster(path, dataset.shape, with_sidecars(path, inside, index + 1), read)


@contextmanager
def _refusing_damage(path: Path, rasterio: Any) -> Iterator[None]:
    """GDAL only warns when a file has lost its end, which may have held the scale or no-data."""
    logger, handler = logging.getLogger("rasterio"), BufferingHandler(capacity=10**9)
    level, cause = logger.level, None
    logger.setLevel(min(logger.getEffectiveLevel(), logging.INFO))  # where GDAL's errors go
    logger.addHandler(handler)
    gdal_error = require("rasterio._err", str(path)).CPLE_BaseError
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            yield
    except (rasterio.errors.RasterioError, rasterio.errors.CRSError, gdal_error, UnicodeError) as e:
        cause = str(e.__cause__ or e)
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
        messages = (record.getMessage() for record in handler.buffer)
        if cause := cause or next(
            (m for m in messages if _DAMAGE.search(m.replace(path.name, ""))), None
        ):
            raise damaged(path, cause) from None


def _check_layout(path: Path, dataset: Any) -> None:
    # This comes first, for GDAL would open that file as soon as it is asked for a mask.
    if "OVERVIEW_FILE" in map(str.upper, dataset.tags(ns="OVERVIEWS")):
        raise fault(
            path, None, "it names another file, which is not opened. Export it without overviews."
        )
    if path.with_name(f"{path.name}.msk").exists():
        raise fault(
            path,
            None,
            f"its empty cells are marked in {path.name}.msk, which is not read. Export it with a "
            "no-data value instead, and remove that file.",
        )
    if dataset.count > MAX_BANDS:
        raise fault(path, None, f"the limit is {MAX_BANDS:,} bands. Export the one that you need.")
    n_rows, n_columns = dataset.block_shapes[0]
    n_together = dataset.count if dataset.profile.get("interleave") == "pixel" else 1
    check_size(
        path, n_rows * n_together, n_columns, "it is stored in blocks of", "Export it with tiles."
    )
    if {"red", "palette"} & {meaning.name for meaning in dataset.colorinterp}:
        raise fault(
            path,
            None,
            "it holds colours, so it is a picture of a map. Export the values themselves: in "
            'QGIS, "Raw data" and not "Rendered image".',
        )
    if "complex" in dataset.dtypes[0]:
        raise fault(path, None, "it holds complex numbers. Export real ones, such as dB.")


def _band_index(path: Path, dataset: Any, band: str | None, option: str | None) -> int:
    bands = [i for i, meaning in enumerate(dataset.colorinterp) if meaning.name != "alpha"]
    if len(bands) == 1:
        return bands[0]
    names = {i: dataset.descriptions[i] or f"band {i + 1}" for i in bands}
    found = [
        i
        for i in bands
        if band and words(band) in (words(names[i]), ["band", f"{i + 1}"], [f"{i + 1}"])
    ]
    if len(found) != 1:
        are_distinct = len(set(names.values())) == len(names)
        listed = ", ".join(repr(names[i] if are_distinct else f"band {i + 1}") for i in bands[:20])
        raise fault(
            path,
            None,
            f"it has {len(bands)} bands. Export one band"
            + (f", or set {option} to one of {listed}." if option else "."),
        )
    return found[0]
