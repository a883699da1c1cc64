"""Rasters of gain and demand, against the formula or the array that they are written from."""

import shutil
import sys

import numpy as np
import pytest

from bsplan import read_map
from bsplan_extras.io import read_demand
from bsplan_extras.io.rasters.opening import is_raster, is_sidecar, read_at

CRS = "EPSG:32756"
LEFT, BOTTOM, CELL = 334_000.0, 6_252_000.0, 10.0
NORTH_UP = (CELL, 0, LEFT, 0, -CELL, BOTTOM + 4 * CELL)


def centres(shape, transform=NORTH_UP):
    """(rows * columns, 2) in the order of the stored values."""
    rows, columns = np.indices(shape).reshape(2, -1) + 0.5
    a, b, c, d, e, f = transform
    return np.column_stack([a * columns + b * rows + c, d * columns + e * rows + f])


def loss_db(xy):
    return 80 + (xy[:, 0] - LEFT) / 10 + (xy[:, 1] - BOTTOM) / 2


RX = centres((4, 6))
LOSS = loss_db(RX).reshape(4, 6)


def same(found, expected, atol=1e-9):
    np.testing.assert_allclose(found, np.ravel(expected), rtol=0, atol=atol)


def asc_text(values=LOSS, left=LEFT, bottom=BOTTOM, cell=CELL):
    header = f"ncols {values.shape[1]}\nnrows {len(values)}\nxllcorner {left}\nyllcorner {bottom}\n"
    body = "".join(" ".join(f"{value:.2f}" for value in row) + "\n" for row in values)
    return f"{header}cellsize {cell}\nNODATA_value -1\n{body}"


@pytest.fixture
def write(tmp_path):
    def write(content, name="a.asc", encoding="utf-8"):
        (tmp_path / name).write_bytes(content.encode(encoding))
        return tmp_path / name

    return write


@pytest.fixture
def tiff(geo, tmp_path):
    import rasterio

    def tiff(values=LOSS, transform=NORTH_UP, name="a.tif", crs=CRS, then=None, **profile):
        values = np.array(values, ndmin=3)
        profile = dict(zip(["count", "height", "width"], values.shape, strict=True)) | profile
        profile = {"driver": "GTiff", "dtype": values.dtype, "crs": crs} | profile
        with rasterio.open(
            tmp_path / name, "w", transform=rasterio.Affine(*transform), **profile
        ) as dataset:
            if "sparse_ok" not in profile:
                dataset.write(values)
            if then:
                then(dataset)
        return tmp_path / name

    return tiff


def scaled(dataset):
    dataset.scales, dataset.offsets = [0.01], [100.0]


def stored(loss):
    return np.round((loss - 100) * 100).astype(np.int16)


@pytest.mark.parametrize("seed", range(30))
def test_any_way_of_saving_an_ascii_grid_gives_the_same_map(write, seed):
    rng = np.random.default_rng(seed)

    def pick(*options):
        return options[rng.integers(len(options))]

    shape, (dx, dy) = rng.integers(2, 7, 2), pick((10, 10), (2.5, 2.5), (10, 4))
    receivers = centres(shape, (dx, 0, LEFT, 0, -dy, BOTTOM + dy * shape[0]))
    loss, empty = rng.uniform(60, 140, len(receivers)).round(2), rng.random(len(receivers)) < 0.2
    no_data, half = pick("-9999", "0", "255", "nan", "-3.4028234663852886e+38"), pick(0, 0.5)
    corner = "center" if half else "corner"
    entries = [f"ncols {shape[1]}", f"nrows {shape[0]}", f"NODATA_value {no_data}"]
    entries += [f"xll{corner} {LEFT + half * dx}", f"yll{corner}\t{BOTTOM + half * dy}"]
    entries += [f"cellsize   {dx}"] if dx == dy else [f"dx {dx}", f"dy {dy}"]
    cells = np.where(empty, no_data.replace("34663852886", "35"), loss.astype(str))
    width = pick(shape[1], 1, 11, 1000)
    lines = [pick(str.upper, str.lower)(entry) for entry in rng.permutation(entries)]
    lines += [" " + " ".join(cells[i : i + width]) for i in range(0, len(cells), width)]
    content = pick("\n", "\r\n").join([*lines, ""]).replace(".", pick(".", ","))
    path = write(content, pick("a.asc", "a.txt"), pick("utf-8", "utf-8-sig", "utf-16"))
    receivers += rng.uniform(-0.49, 0.49, receivers.shape) * (dx, dy)
    same(read_map(path, receivers, "loss_db", missing="no_path"), np.where(empty, -np.inf, -loss))


@pytest.mark.parametrize("seed", range(20))
def test_any_way_of_saving_a_geotiff_gives_the_same_map(tiff, seed):
    rng = np.random.default_rng(seed)
    angle = rng.choice([0, 0, np.pi / 2, 0.3])
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    steps = turn * rng.choice([-10, 10, 4], 2)  # rows and columns may run either way
    transform, shape = (*steps[0], LEFT, *steps[1], BOTTOM), rng.integers(2, 40, 2)
    loss, empty = rng.uniform(60, 140, shape).round(2), rng.random(shape) < 0.2
    is_scaled, marker = seed % 2, ["no data", "mask", "no data"][seed % 3]
    values, no_data = (stored(loss), 7777) if is_scaled else (loss.astype("f4"), np.nan)

    def finish(dataset):
        dataset.update_tags(AREA_OR_POINT=rng.choice(["Area", "Point"]))
        if is_scaled:
            scaled(dataset)
        if marker == "mask":
            dataset.write_mask(~empty)

    profile = {"tiled": bool(rng.integers(2)), "compress": rng.choice(["none", "deflate", "lzw"])}
    profile |= {"bigtiff": rng.choice(["yes", "no"]), "endianness": rng.choice(["big", "little"])}
    if marker == "no data":
        values[empty], profile["nodata"] = no_data, no_data
    import rasterio

    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=True):
        path = tiff(values, transform, then=finish, **profile)
    some = rng.permutation(loss.size)[:9]
    receivers = centres(shape, transform)[some] + rng.uniform(-1.4, 1.4, (len(some), 2))
    found = read_map(path, receivers, "loss_db", missing="no_path", crs=rng.choice([None, CRS]))
    same(found, np.where(empty, -np.inf, -loss).ravel()[some], 1e-5)


def test_a_receiver_on_a_border_takes_the_same_cell_in_any_row_order_and_tiling(tiff):
    corners = RX - CELL / 2
    south_up = tiff(LOSS[::-1], (CELL, 0, LEFT, 0, CELL, BOTTOM), "south.tif")
    east = tiff(LOSS[:, 2:], (CELL, 0, LEFT + 20, *NORTH_UP[3:]), "east.tif")
    for paths in (tiff(), south_up, [tiff(LOSS[:, :2], name="west.tif"), east]):
        same(read_map(paths, corners, "loss_db"), -LOSS)
    same(read_map(south_up, [(LEFT + 60, BOTTOM + 40)], "loss_db"), -LOSS[0, -1])


@pytest.mark.parametrize("system", ["EPSG:4326", "EPSG:3857", "EPSG:32755"])
@pytest.mark.parametrize("driver", ["GTiff", "AAIGrid"])
def test_a_raster_in_another_system(tiff, system, driver):
    from rasterio.warp import transform as convert  # the reader converts with pyproj

    cell = 1e-5 if system == "EPSG:4326" else 1.0
    (left,), (top,) = convert(CRS, system, [LEFT - 20], [BOTTOM + 60])
    transform = (cell, 0, left, 0, -cell, top)
    in_metres = np.transpose(convert(system, CRS, *centres((90, 120), transform).T))
    name = "a.tif" if driver == "GTiff" else "a.asc"
    path = tiff(loss_db(in_metres).reshape(90, 120), transform, name, system, driver=driver)
    same(read_map(path, RX, "loss_db", crs=CRS), -LOSS, 0.4)  # the change over half a cell
    with pytest.raises(ValueError, match="Set crs"):
        read_map(path, RX, "loss_db")
    if driver == "AAIGrid" and system == "EPSG:4326":
        path.with_suffix(".prj").unlink()
        same(read_map(path, RX, "loss_db", crs=CRS), -LOSS, 0.4)
        with pytest.raises(ValueError, match="look like degrees"):
            read_map(path, RX, "loss_db")


def test_the_scale_that_gdal_keeps_beside_an_ascii_grid(tiff, write):
    path = tiff(stored(LOSS), name="a.asc", then=scaled, driver="AAIGrid")
    same(read_map(path, RX, "loss_db"), -LOSS)
    write(path.with_name("a.asc.aux.xml").read_text()[:-30], "a.asc.aux.xml")
    with pytest.raises(ValueError, match=r"a\.asc\.aux\.xml: it is damaged"):
        read_map(path, RX, "loss_db")
    assert [p.name for p in path.parent.iterdir() if not is_sidecar(p)] == ["a.asc"]


@pytest.mark.parametrize("sidecar", ["a.tfw", "a.tif.aux.xml"])
def test_a_plain_tiff_needs_a_sidecar(tiff, sidecar):
    path = tiff(profile="baseline", tfw="yes" if sidecar == "a.tfw" else "no")
    for other in set(path.parent.iterdir()) - {path, path.with_name(sidecar)}:
        other.unlink()
    same(read_map(path, RX, "loss_db"), -LOSS)
    path.with_name(sidecar).unlink()
    with pytest.raises(ValueError, match=r"no georeferencing.*a\.tfw"):
        read_map(path, RX, "loss_db")


def test_bands_are_chosen_and_checked_by_their_names(tiff):
    def name_bands(dataset):
        dataset.descriptions, dataset.units = ("Level", "Path loss"), ("dBW", "dB")

    path = tiff([13 - LOSS, LOSS], then=name_bands)
    with pytest.raises(ValueError, match="set column to one of 'Level', 'Path loss'"):
        read_map(path, RX, "loss_db")
    same(read_map(path, RX, "loss_db", column="path loss"), -LOSS)
    same(read_map(path, RX, "power_dbm", column="band 1", tx_power_dbm=43), -LOSS)
    with pytest.raises(ValueError, match="labelled 'Level dBW'"):
        read_map(path, RX, column="Level")
    with pytest.raises(ValueError, match="labelled 'dBm'"):
        read_map(tiff(43 - LOSS, then=lambda dataset: dataset.update_tags(units="dBm")), RX)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (asc_text(np.where(LOSS > 102, -1, LOSS)), 'has no data, as at 1 of 24.*missing="no_path"'),
        (asc_text(np.where(LOSS > 102, 9999, LOSS)), "9999 is a filler"),
        (asc_text(LOSS * 100), "state the raster's scale"),
        (asc_text(LOSS[:, :5]), "does not cover 4 of the 24"),
        (asc_text(left=0), "does not cover 24 of the 24"),
        (asc_text().replace("cellsize", "size"), "line 5: .*cellsize or dx"),
        (asc_text(cell=0), "above 0"),
        (asc_text().replace("93.00", "9x.00"), "line 8: '9x.00' is not a number"),
        (asc_text() + "1\n", "line 11: .*here are more"),
        (asc_text()[:-7], "line 10: .*stops after 23 values"),
        (asc_text()[:-5], "line 10: .*middle of its last number"),
        (asc_text().replace(".00", "")[:-2], "line 10: .*middle of its last number"),
        (asc_text().replace("ncols 6\nnrows 4", "ncols 4\nnrows 6"), "Swap ncols and nrows"),
        (asc_text().replace("ncols 6", "ncols 9000000000"), "limit is 25,000,000 cells"),
    ],
    ids=lambda value: value[:30] if "ncols " not in value[:6] else "",
)
def test_ascii_grids_that_are_refused(write, content, cause):
    with pytest.raises(ValueError, match=rf"a\.asc.*{cause}"):
        read_map(write(content), RX, "loss_db")


def test_a_raster_must_cover_the_receivers_whatever_missing_says(write):
    with pytest.raises(ValueError, match="does not cover 4 of the 24"):
        read_map(write(asc_text(LOSS[:, :5])), RX, "loss_db", missing="no_path")
    with pytest.raises(ValueError, match="several heights"):
        read_map(write(asc_text()), [(*RX[0], 1), (*RX[0], 9)], "loss_db")
    assert (read_map(write(asc_text(LOSS * 0 - 1)), RX, missing="no_path") == -np.inf).all()


def test_values_at_points(write):
    path = write(asc_text(np.where(LOSS > 102, -1, LOSS)))
    same(read_at(path, np.array([RX[0], RX[5], (0, 0)])), [LOSS[0, 0], np.nan, np.nan])
    assert not is_raster(write("x y loss\n5 5 80\n", "table.asc"))


HUGE = {"width": 60_000, "height": 60_000, "sparse_ok": True, "compress": "deflate"}


def test_geotiffs_that_are_refused(tiff):
    far = [RX[0], RX[0] + (90_000, -90_000)]
    for values, profile, cause in [
        (np.uint8([LOSS] * 3), {"photometric": "RGB"}, "picture of a map"),
        (LOSS.astype(complex), {}, "complex"),
        (LOSS, {"crs": "EPSG:2263"}, "in US survey foot, not metres"),
        (LOSS, HUGE | {"tiled": True}, "span 9,001 by 9,001 cells, and the limit is 25,000,000"),
        (LOSS, HUGE | {"blockysize": 1000}, "blocks of 60,000 by 1,000 cells"),
    ]:
        with pytest.raises(ValueError, match=cause):
            read_map(tiff(values, **profile), far, "loss_db")


def test_only_the_cells_around_the_receivers_are_read(tiff):
    def fill(dataset):
        dataset.write(LOSS, 1, window=((0, 4), (0, 6)))

    same(read_map(tiff(then=fill, tiled=True, **HUGE), RX, "loss_db"), -LOSS)


def test_a_geotiff_cut_anywhere_is_refused_or_whole(tiff):
    path = tiff(stored(LOSS), then=scaled, compress="deflate")
    content, n_refused = path.read_bytes(), 0
    for end in range(1, len(content), 23):
        path.write_bytes(content[:end])
        try:
            same(read_map(path, RX, "loss_db"), -LOSS)
        except ValueError as error:
            assert "cut short" in str(error) or end < 4
            n_refused += 1
    assert n_refused > 20


@pytest.mark.parametrize("kind", ["asc", "tif"])
def test_damaged_rasters_raise_nothing_but_value_errors(write, request, kind):
    path = write(asc_text()) if kind == "asc" else request.getfixturevalue("tiff")(nodata=-1)
    content, rng = path.read_bytes(), np.random.default_rng(0)
    for _ in range(60):
        damaged = np.frombuffer(content, np.uint8).copy()
        damaged[rng.integers(len(content), size=2)] = rng.choice(list(b"\0\1\n ,.-e9\xff"), 2)
        path.write_bytes(damaged)
        try:
            assert read_map(path, RX, "loss_db", crs=CRS).shape == (len(RX),)
        except ValueError as error:
            assert path.name in str(error)


def test_no_file_that_a_raster_names_is_opened(tiff, write):
    import rasterio.shutil

    real = tiff(name="real.tif")
    rasterio.shutil.copy(real, real.with_name("a.vrt"), driver="VRT")
    with pytest.raises(ValueError, match="virtual raster"):
        read_map(shutil.copy(real.with_name("a.vrt"), real.with_name("virtual.tif")), RX)
    with pytest.raises(ValueError, match="no such file"):
        read_map(f"/vsisubfile/0,{real}", RX)

    def name_overviews(dataset):
        dataset.update_tags(ns="OVERVIEWS", OVERVIEW_FILE=str(real))

    with pytest.raises(ValueError, match="names another file"):
        read_map(tiff(then=name_overviews), RX)
    write(f'PROJCS["a",EXTENSION["PROJ4","+proj=utm +zone=56 +nadgrids={real}"]]', "a.prj")
    with pytest.raises(ValueError, match="names another file"):
        read_map(write(asc_text()), RX, crs=CRS)


def test_without_the_extra(write, monkeypatch):
    monkeypatch.setitem(sys.modules, "rasterio", None)
    monkeypatch.setitem(sys.modules, "pyproj", None)
    write("", "a.prj")  # which states no system
    same(read_map(write(asc_text()), RX, "loss_db", crs=CRS), -LOSS)
    for path in (write("II*\0", "a.tif"), write("lon,lat,gain\n151.2,-33.8,-80\n", "a.csv")):
        with pytest.raises(ValueError, match=r"a\.\w+: .*pip install '\.\[geo\]'"):
            read_map(path, RX, crs=CRS)


@pytest.mark.parametrize("seed", range(10))
def test_demand_is_shared_out_by_area(write, seed):
    rng = np.random.default_rng(seed)
    cell, (west, south) = int(rng.choice([3, 7, 10, 25])), rng.integers(0, 9, 2)
    people = rng.integers(-1, 50, (80 // cell, 100 // cell))  # -1 is no data
    path = write(asc_text(people, LEFT - west, BOTTOM - south, cell))
    per_m2 = np.kron(people.clip(0)[::-1], np.ones((cell, cell))) / cell**2
    expected = per_m2[south : south + 40, west : west + 60].reshape(4, 10, 6, 10).sum(axis=(1, 3))
    same(read_demand(path, RX), expected[::-1])


def test_demand_on_a_turned_grid_and_in_degrees(tiff):
    from rasterio.warp import transform as convert

    receivers = centres((30, 30), (CELL, 0, LEFT, 0, CELL, BOTTOM))
    (lon,), (lat,) = convert(CRS, "EPSG:4326", [LEFT - 100], [BOTTOM + 400])
    for system, transform in [
        ("EPSG:4326", (1e-4, 0, lon, 0, -1e-4, lat)),
        (CRS, (8, 6, LEFT - 270, 6, -8, BOTTOM + 210)),
    ]:
        cells = np.transpose(convert(system, CRS, *centres((60, 60), transform).T))

        def density(xy):
            return np.exp(-((xy - (LEFT + 140, BOTTOM + 160)) ** 2).sum(axis=1) / (2 * 35**2))

        people = 1000 * density(cells) / density(cells).sum()
        found = read_demand(tiff(people.reshape(60, 60), transform, crs=system), receivers, crs=CRS)
        assert found.sum() == pytest.approx(1000, rel=1e-3)
        same(found, 1000 * density(receivers) / density(receivers).sum(), 0.3)  # the peak is 13


def test_demand_outside_the_raster_and_on_several_floors(write):
    path = write(asc_text(LOSS[:, :5]))
    with pytest.raises(ValueError, match=r"cover 4 of the 24.*default_weight"):
        read_demand(path, RX)
    same(read_demand(path, RX, default_weight=2), np.column_stack([LOSS[:, :5], [2] * 4]))
    same(read_demand(write(asc_text(LOSS + 896.0)), RX), LOSS + 896)  # the largest is a true 999
    floors = np.column_stack([np.vstack([RX, RX]), np.repeat([1, 9], 24)])
    same(read_demand(write(asc_text()), floors), [LOSS / 2, LOSS / 2])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (asc_text(np.where(LOSS > 102, -9999, LOSS)), r"\(334055, 6252035\) holds -9999"),
        (asc_text(np.where(LOSS > 102, 65535, LOSS)), "holds 65535, which looks like a filler"),
        (asc_text(LOSS * 0), "no demand"),
        (asc_text(left=0), "does not cover 24"),
        ("x,y,weight\n5,5,1\n", "no raster"),
    ],
    ids=["negative filler", "filler", "zeros", "elsewhere", "table"],
)
def test_demand_that_is_refused(write, content, cause):
    with pytest.raises(ValueError, match=cause):
        read_demand(write(content), RX, default_weight=1)
