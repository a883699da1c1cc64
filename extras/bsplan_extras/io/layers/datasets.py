"""GeoPackages and shapefiles, zipped or not, through pyogrio and shapely.

GDAL takes a file for what its content looks like, and opens whatever it names. So it gets only a
checked copy, under a name of ours and in a folder of its own, and never sees a .prj file.
"""

import re
import sqlite3
import struct
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from bsplan_extras.io.coordinates import projection
from bsplan_extras.io.layers import shapes
from bsplan_extras.io.layers.shapes import Feature, Layer, Layers
from bsplan_extras.io.text.containers import MAX_FILE_BYTES, unpack
from bsplan_extras.io.text.decoding import check_file, damaged, decode, fault
from bsplan_extras.io.text.geo_extra import require

SUFFIXES = (".gpkg", ".shp", ".zip", ".shz")
_BESIDE = {".shp": (".shx", ".dbf", ".prj", ".cpg"), ".gpkg": (".gpkg-wal",)}
_SPATIAL_INDEX = re.compile(r'CREATE VIRTUAL TABLE (?:"[^"]*"|\w+) USING rtree ?\(', re.IGNORECASE)
_NO_CODE_PAGE = (b"\x00", b"\x57")  # in a .dbf's header: none, or "that of this computer"


@dataclass(frozen=True)
class _Source:
    """One layer of a checked `copy`, of whose features `n_unplaced` have no geometry.

    `is_undeclared` says that nothing states the encoding of its text.
    """

    copy: Path
    table: str | None
    system: str | None
    n_unplaced: int
    is_undeclared: bool = False


@contextmanager
def open_layers(path: Path, encoding: str | None, kind: str, crs: str | None) -> Iterator[Layers]:
    """Of a layer that is declared to hold another `kind` of shape, only one feature is read."""
    require("pyogrio", f"{path}: reading a GeoPackage or a shapefile")
    files = _files(path)
    sources: dict[str, _Source] = {}
    with TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        for number, name in enumerate(files):
            stem, suffix = name.with_suffix(""), name.suffix
            if suffix in _BESIDE:
                parts = {s: files.get(name.with_suffix(s), b"") for s in (suffix, *_BESIDE[suffix])}
                copy = _copy_shapefile if suffix == ".shp" else _copy_geopackage
                found = copy(path, stem.name, parts, Path(folder, f"{number}{suffix}"))
                sources |= {f"{stem}/{n}" if n in sources else n: s for n, s in found.items()}
        if not sources:
            raise fault(
                path,
                None,
                "it holds no layer of a GeoPackage or a shapefile. Export one with its geometry, "
                "or, if this is an archive of another format, unpack it.",
            )
        counts_in = "layer {!r}, feature" if len(sources) > 1 else "feature"
        yield {
            name: partial(_read, path, source, encoding, kind, crs, counts_in.format(name))
            for name, source in sources.items()
        }


def _files(path: Path) -> dict[PurePosixPath, bytes]:
    """The content of the file and its companions, each under a name with a lower-case suffix."""
    if (suffix := path.suffix.lower()) not in _BESIDE:
        members = unpack(path, (*_BESIDE, *_BESIDE[".shp"], *_BESIDE[".gpkg"]))
        named = {PurePosixPath(name.replace("\\", "/")): data for name, data in members.items()}
        # macOS adds a hidden twin of each file.
        return {n.with_suffix(n.suffix.lower()): d for n, d in named.items() if n.name[0] != "."}
    check_file(path, MAX_FILE_BYTES)
    files = {PurePosixPath(path.stem + suffix): path.read_bytes()}
    for other in _BESIDE[suffix]:
        for beside in map(path.with_suffix, (other.upper(), other)):
            if beside.is_file() and beside.stat().st_size:
                check_file(beside, MAX_FILE_BYTES)
                files[PurePosixPath(path.stem + other)] = beside.read_bytes()
    return files


def _copy_shapefile(
    path: Path, name: str, parts: dict[str, bytes], copy: Path
) -> dict[str, _Source]:
    shp, shx, dbf = parts[".shp"], parts[".shx"], parts[".dbf"]
    if not shp.startswith(b"\0\0\x27\x0a"):
        raise fault(path, None, f"{name}.shp is no shapefile, in spite of its name. Export one.")
    if absent := [name + suffix for suffix in (".shx", ".dbf") if not parts[suffix]]:
        raise fault(
            path,
            None,
            f"a shapefile is several files, and this one lacks {' and '.join(absent)}. Keep them "
            "all together, with the .prj and .cpg files.",
        )
    # The index gives each shape's start and size in pairs of bytes. GDAL reads a lost one as none.
    index = np.frombuffer(shx[100 : 100 + (len(shx) - 100) // 8 * 8], ">u4").astype(np.int64)
    start, size = 2 * index.reshape(-1, 2).T
    is_whole = max((start + size + 8).max(initial=0), size.sum()) <= len(shp)
    n_rows, first_row, row_size = struct.unpack_from("<IHH", dbf.ljust(12), 4)
    if not is_whole or len(size) != n_rows or first_row + n_rows * row_size > len(dbf):
        raise damaged(path, f"{name}.shp, .shx and .dbf do not agree")
    for suffix in (".shp", ".shx", ".dbf", ".cpg"):
        if parts[suffix]:
            copy.with_suffix(suffix).write_bytes(parts[suffix])
    n_unplaced = sum(not any(shp[at + 8 : at + 12]) for at in start.tolist())
    is_undeclared = not parts[".cpg"].strip() and dbf[29:30] in _NO_CODE_PAGE
    system = decode(path, parts[".prj"])[0].strip() or None
    return {name: _Source(copy, None, system, n_unplaced, is_undeclared)}


def _copy_geopackage(
    path: Path, name: str, parts: dict[str, bytes], copy: Path
) -> dict[str, _Source]:
    if not parts[".gpkg"].startswith(b"SQLite format 3\0"):
        raise fault(path, None, f"{name}.gpkg is no GeoPackage, in spite of its name. Export one.")
    for suffix, content in parts.items():  # the latest edits of an open file are in its -wal file
        copy.with_suffix(suffix).write_bytes(content)
    try:
        with closing(sqlite3.connect(copy, isolation_level=None)) as database:
            return dict(_tables(path, copy, database))
    except (sqlite3.Error, UnicodeError) as error:
        raise damaged(path, error) from None


def _tables(path: Path, copy: Path, database: sqlite3.Connection) -> Iterator[tuple[str, _Source]]:
    """A view or a virtual table is a program, which GDAL would let open files. Neither is run."""

    def quoted(name: object) -> str:
        return '"{}"'.format(str(name).replace('"', '""'))

    stored = set()
    for kind, name, sql in database.execute("SELECT type, name, sql FROM sqlite_master").fetchall():
        if kind in ("view", "trigger"):
            database.execute(f"DROP {kind} IF EXISTS {quoted(name)}")
        elif sql is None or str(sql).startswith(("CREATE TABLE", "CREATE INDEX", "CREATE UNIQUE")):
            stored.add(str(name).lower())
        elif not _SPATIAL_INDEX.match(str(sql)):
            raise fault(
                path,
                None,
                f"its table {name!r} is virtual, so it can name other files, which are not opened. "
                "Export the layer that the plan needs to a new GeoPackage.",
            )
    rows = database.execute("SELECT * FROM gpkg_spatial_ref_sys")
    columns, systems = [column[0] for column in rows.description], {}
    for row in (dict(zip(columns, values, strict=True)) for values in rows):
        texts = [str(row.get(key) or "undefined") for key in ("definition_12_063", "definition")]
        stated = [text for text in texts if text != "undefined" and row.get("srs_id") != 0]
        projection.refuse_named_files(path, " ".join(texts))
        systems[row.get("srs_id")] = stated[0] if stated else None
    listed = "SELECT table_name, column_name, srs_id FROM gpkg_geometry_columns"
    for table, column, srs_id in database.execute(listed).fetchall():
        if str(table).lower() in stored:
            count = f"SELECT count(*) FROM {quoted(table)} WHERE {quoted(column)} IS NULL"
            (n_unplaced,) = database.execute(count).fetchone()
            yield table, _Source(copy, table, systems.get(srs_id), n_unplaced)


def _read(
    path: Path, source: _Source, encoding: str | None, kind: str, crs: str | None, counts_in: str
) -> Layer:
    pyogrio, shapely = (require(each, f"{path}: reading it") for each in ("pyogrio", "shapely"))
    options = {"layer": source.table, "encoding": "ISO-8859-1" if source.is_undeclared else None}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of measures and versions. Damage is checked here.
            info = pyogrio.read_info(source.copy, **options)
            declared = str(info["geometry_type"]).lower()
            is_other = kind[:-1] not in declared and any(
                word in declared for word in ("point", "line", "polygon")
            )
            if not is_other:
                shapes.check_count(path, info["features"] * (1 + len(info["fields"])))
            meta, ids, stored, columns = pyogrio.raw.read(
                source.copy,
                max_features=1 if is_other else None,
                return_fids=True,
                datetime_as_string=True,
                **options,
            )
    except (UnicodeError, LookupError) as error:
        if source.table is not None:
            raise damaged(path, error) from None
        raise fault(
            path,
            None,
            f"its text is not in the encoding that it states ({error}). Remove its .cpg file, and "
            "set encoding at the top of the plan.",
        ) from None
    except RuntimeError as error:
        raise damaged(path, str(error).replace(str(source.copy), path.name)) from None
    cells = {key: list(map(_as_text, v)) for key, v in zip(meta["fields"], columns, strict=True)}
    if key := info.get("fid_column"):
        cells.setdefault(key, list(map(str, ids)))
    layer = Layer(path, [], counts_in)
    if source.is_undeclared:  # ISO-8859-1 kept every byte as it was
        joined = "\x1f".join(
            text.replace("\x1f", " ") for key, column in cells.items() for text in (key, *column)
        )
        decoded, guessed = decode(path, joined.encode("latin-1"), encoding)
        texts, layer = iter(decoded.split("\x1f")), replace(layer, guessed=guessed)
        cells = {next(texts): [next(texts) for _ in column] for column in cells.values()}
    if sum(each is None for each in stored) > source.n_unplaced:
        raise damaged(path, "a shape cannot be read")
    for row, wkb in enumerate(stored):
        layer.features.append(Feature(row + 1, {key: texts[row] for key, texts in cells.items()}))
        try:
            with np.errstate(invalid="ignore"):
                shape = shapely.from_wkb(wkb)
            shapes.add_geometry(layer.features[-1], shape.__geo_interface__ if shape else None)
        except (shapely.errors.ShapelyError, NotImplementedError, TypeError, ValueError) as error:
            raise shapes.bad_feature(path, counts_in, row + 1, error) from None
    return layer.placed(source.system, crs) if layer.holds(kind) else layer


def _as_text(value: Any) -> str:
    """A column of whole numbers that has a blank arrives as floats, with NaN for the blank."""
    if isinstance(value, float | np.floating):
        return "" if np.isnan(value) else str(value).removesuffix(".0")
    return "" if value is None else str(value)
