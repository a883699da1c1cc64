"""Received power in watts, signs of degrees, and refusals whose advice is followed to the end."""

import re

import numpy as np
import pytest

from bsplan import read_map

RX = np.array([(x, y) for y in (5, 15, 25, 35) for x in (5, 15, 25, 35, 45)], dtype=float)
GAIN = -70 - RX[:, 0] / 4 - RX[:, 1] / 2
MW = 10 ** ((GAIN + 44) / 10)
AS = {"gain_db": GAIN, "loss_db": -GAIN, "gain_linear": 10 ** (GAIN / 10)}
AS |= {"power_dbm": GAIN + 44, "power_w": MW / 1000, "power_mw": MW}


@pytest.fixture
def write(tmp_path):
    def write(values, header="x,y,value", name="map.csv", points=RX):
        rows = [",".join(map(repr, row)) for row in np.column_stack([points, values]).tolist()]
        (tmp_path / name).write_text("\n".join([header, *rows, ""]), "utf-8")
        return tmp_path / name

    return write


def read(path, quantity="gain_db", receivers=RX, **options):
    options |= {"tx_power_dbm": 44} if quantity.startswith("power") else {}
    return read_map(path, receivers, quantity, **options)


def refusal(*arguments, **options):
    with pytest.raises(ValueError) as caught:
        read(*arguments, **options)
    return str(caught.value)


def same(found, expected=GAIN):
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9)


def test_sionnas_rss_is_in_watts(tmp_path):
    watts = 10 ** ((np.array([[[-80.0, -90.0], [-85.0, -np.inf]]]) + 44 - 30) / 10)
    np.save(path := tmp_path / "rss.npy", watts)
    receivers = [(5, 5), (15, 5), (5, 15), (15, 15)]
    for wrong in ("gain_linear", "power_dbm"):
        assert re.findall('quantity="(.*?)"', refusal(path, wrong, receivers)) == ["power_w"]
    same(read(path, "power_w", receivers), [-80, -90, -85, -np.inf])
    with pytest.raises(ValueError, match="Set tx_power_dbm"):
        read_map(path, receivers, "power_w")


@pytest.mark.parametrize(
    ("right", "header", "name"),
    [
        ("power_w", "x,y,Power (W)", "a"),
        ("power_w", "x,y,rss_w", "a"),
        ("power_w", "x,y,Prx [watts]", "a"),
        ("power_w", "x,y,RSS\nm,m,W", "a"),
        ("power_w", "# unit: W\nx,y,value", "a"),
        ("power_w", "x,y,value", "power_w"),
        ("power_mw", "x,y,Received power (mW)", "a"),
        ("power_mw", "x,y,rx power in milliwatts", "a"),
        ("power_mw", "Received power in mW from 25 W\nx,y,value", "a"),
        ("power_mw", "x,y,power", "mast_mW"),
        ("power_mw", "# RSS in MilliWatts\nx,y,power", "a"),
        ("power_w", "x,y,rss", "w_max_range_high_band_low_rise_power"),
        ("power_dbm", "x,y,Power (dBm)", "a_mW"),
    ],
)
def test_a_stated_unit_leads_from_any_quantity_to_the_right_one(write, right, header, name):
    path = write(AS[right], header, f"{name}.csv")
    same(read(path, right))
    for wrong in AS.keys() - {right}:
        assert re.findall('quantity="(.*?)"', refusal(path, wrong)) == [right]


@pytest.mark.parametrize("right", AS)
def test_unlabelled_values_of_another_scale_are_refused_with_the_right_quantity(write, right):
    alike = [{"gain_db", "power_dbm"}, {"gain_linear", "power_w", "power_mw"}]
    for wrong in AS.keys() - next((each for each in alike if right in each), {right}):
        advised = set(re.findall(r'"(\w+)"', refusal(write(AS[right]), wrong)))
        assert advised & next((each for each in alike if right in each), {right})


def test_each_quantity_finds_its_own_column(write):
    values = np.column_stack([AS["power_dbm"], AS["power_w"], AS["power_mw"], -GAIN])
    path = write(values, "x,y,Power (dBm),Power (W),Power (mW),Loss")
    for quantity in ("power_dbm", "power_w", "power_mw", "loss_db"):
        same(read(path, quantity))


def test_other_linear_units_are_not_taken_for_watts(write):
    assert "to milliwatts" in refusal(write(MW * 1000, "x,y,Power (µW)"), "power_w")
    assert "Export path gain" in refusal(write(MW, "x,y,Power (mW/m²)"), "power_mw")
    assert "take dBm out" in refusal(write(MW, "x,y,Power (dBm)"), "power_dbm")
    same(read(write(GAIN + 44, "x,y,RSSI W"), "power_dbm"))  # the western sector


@pytest.fixture
def place(geo):
    from rasterio.warp import transform  # the reader converts with pyproj

    def place(crs, origin):
        degrees = np.round(transform(crs, "EPSG:4326", *(RX + origin).T), 7).T
        return degrees, {"receivers": RX + origin, "crs": crs}

    return place


@pytest.mark.parametrize(
    ("crs", "origin"),
    [("EPSG:32630", (533_000, 5_917_000)), ("EPSG:32756", (334_000, 6_252_000))],
    ids=["Warrington", "Sydney"],
)
def test_splats_longitudes_count_westwards(tmp_path, place, crs, origin):
    degrees, where = place(crs, origin)
    rows = "".join(
        f"{lat:.7f}, {-lon % 360:.7f}, 31.000, -4.100, {-gain:.2f}{' *' * (row % 2)}\n"
        for row, ((lon, lat), gain) in enumerate(zip(degrees, GAIN, strict=True))
    )
    path = tmp_path / "a.dat"
    path.write_text("3, 2\t; max_west, min_west\n54, 53\t; max_north, min_north\n" + rows)
    said = refusal(path, "loss_db", **where)
    assert "west is positive" in said and "Set crs" not in said
    path.write_text(re.search("header '(.*?)'", said)[1] + "\n" + rows)
    same(read(path, "loss_db", **where))

    path.write_text("lat,lon,azimuth,angle,path loss (dB)\n" + rows)
    assert re.search('longitudes .* wrong sign.*"lon west"', refusal(path, "loss_db", **where))
    path.write_text("a ; b\nc ; d\n" + rows)
    assert "Set crs" not in refusal(path, "loss_db", **where)


@pytest.mark.parametrize(
    ("signs", "cause", "header"),
    [
        ((-1, 1), "longitudes .* wrong sign", "lon west,lat,gain"),
        ((1, -1), "latitudes .* wrong sign", "lon,lat south,gain"),
        ((-1, -1), "Both .* wrong sign", "Longitude (W),Latitude (S),gain"),
    ],
)
def test_a_lost_minus_sign_is_named(write, place, signs, cause, header):
    degrees, where = place("EPSG:32719", (346_000, 6_298_000))  # Santiago
    assert re.search(cause, refusal(write(GAIN, "lon,lat,gain", points=degrees * signs), **where))
    same(read(write(GAIN, header, points=degrees * signs), **where))
    same(read(write(GAIN, header, points=degrees), **where))


def test_a_raster_with_westward_longitudes_is_named(tmp_path, place):
    (path := tmp_path / "a.asc").write_text(
        "ncols 2\nnrows 1\nxllcorner 2.45\nyllcorner 53.38\ncellsize 0.05\n-80 -90\n"
    )
    assert "wrong sign" in refusal(path, **place("EPSG:32630", (533_000, 5_917_000))[1])


def test_degrees_around_a_local_origin_need_their_headings_and_not_crs(write, place):
    degrees, where = place("+proj=tmerc +lat_0=48.14 +lon_0=11.57 +datum=WGS84", (0, 0))
    assert "Head their columns lat and lon" in refusal(write(GAIN, points=degrees), **where)
    same(read(write(GAIN, "lon,lat,value", points=degrees), **where))


@pytest.mark.parametrize(
    ("slip", "cause"),
    [
        (lambda xy: xy[:, ::-1], "swapped"),
        (lambda xy: xy[:, ::-1] + 3, "swapped"),
        (lambda xy: xy / 0.3048, "in feet"),
        (lambda xy: xy / 1000, "in kilometres"),
        (lambda xy: xy - (334_000, 6_252_000), "from their origin"),
    ],
)
def test_a_map_that_lies_elsewhere_is_not_met_with_a_wider_tolerance(write, slip, cause):
    receivers = RX + np.array([334_000, 6_252_000])
    said = refusal(write(GAIN, points=slip(receivers)), receivers=receivers)
    assert cause in said and "raise tolerance_m" not in said


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.csv", b"<!DOCTYPE html>\n<html><body>Please log in</body></html>", "a web page"),
        ("a.geojson", b'{\n"type": "FeatureCollection", "features": []}', "this is JSON"),
        ("a.gpkg", b"SQLite format 3\0", "a GeoPackage"),
        ("a.mat", b"MATLAB 5.0 MAT-file\0", "a MATLAB file"),
        ("a.npz", b"PK\x03\x04", "numpy.save"),
        ("a.dat", b"\x93NUMPY\x01", "end its name in .npy"),
    ],
)
def test_another_format_is_named(tmp_path, name, content, cause):
    (tmp_path / name).write_bytes(content)
    assert cause in refusal(tmp_path / name)
