"""Tables of points as text, workbooks, GeoJSON, KML and KMZ: round trips, damage and limits."""

import csv
import json
import zipfile
from xml.sax.saxutils import escape

import numpy as np
import pytest

from bsplan_extras.io.layers.features import read_layer
from bsplan_extras.io.layers.point_table import read_point_table
from bsplan_extras.io.layers.write import write_geojson, write_kml
from bsplan_extras.io.tables import workbook
from bsplan_extras.io.text import containers
from bsplan_extras.io.text.angles import parse_angle

LETTERS = list("abcXYZ019 üß東京<>&\"',;=+-@#\\{}[]")


def random_sites(seed):
    """Names, and (n, 3) longitude, latitude and height."""
    rng = np.random.default_rng(seed)
    count = rng.integers(1, 9)
    names = [" ".join(f"{''.join(rng.choice(LETTERS, 6))}{n}".split()) for n in range(count)]
    places = rng.uniform((-180, -90, 1), (180, 90, 99), (count, 3))
    places[0, :2] *= 10.0 ** -rng.integers(9)  # Python writes small numbers with an exponent
    return names, places


def as_csv(path, names, places):
    with path.open("w", encoding="utf-8", newline="") as file:
        body = [(name, *place) for name, place in zip(names, places.tolist(), strict=True)]
        csv.writer(file).writerows([("Site ID", "Lon", "Latitude", "Height (m)"), *body])


def as_xlsx(path, names, places):
    book = pytest.importorskip("openpyxl", reason="it needs the geo extra").Workbook()
    book.active.append(["About these sites"])
    sheet = book.create_sheet("Sites")
    for row in (["Roofs"], [], ["name", "longitude", "lat", "z"]):
        sheet.append(row)
    for name, place in zip(names, places.tolist(), strict=True):
        sheet.append([name, *place])
        sheet.cell(sheet.max_row, 1).data_type = "s"
    book.save(path)


def as_geojson(path, names, places):
    features = [
        {
            "type": "Feature",
            "properties": {"name": n},
            "geometry": {"type": "Point", "coordinates": p},
        }
        for n, p in zip(names, places.tolist(), strict=True)
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}, indent=1))


def kml(names, places):
    placemarks = [
        f"<Placemark><name>{escape(name)}</name><Point><altitudeMode>absolute</altitudeMode>\n"
        f"<coordinates>\n {lon!r}, {lat!r},{z!r} </coordinates></Point></Placemark>\n"
        for name, (lon, lat, z) in zip(names, places.tolist(), strict=True)
    ]
    return f'<?xml version="1.0"?>\n<kml><Folder>\n{"".join(placemarks)}</Folder></kml>'.encode()


def as_kml(path, names, places):
    path.write_bytes(kml(names, places))


def as_kmz(path, names, places):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("files/other.kml", "<kml/>")
        archive.writestr("doc.kml", kml(names, places))


WRITERS = {"csv": as_csv, "xlsx": as_xlsx, "geojson": as_geojson, "kml": as_kml, "kmz": as_kmz}


def read(path, **options):
    table = read_point_table(path, 1000, **options)
    z = [] if (column := table.column("z")) is None else [table.numbers([column])]
    names = None if (column := table.column("name")) is None else table.texts(column)
    return names, np.hstack([table.degrees(), *z])


@pytest.mark.parametrize("suffix", WRITERS)
def test_random_sites_come_back(tmp_path, suffix):
    for seed in range(15):
        names, places = random_sites(seed)
        WRITERS[suffix](path := tmp_path / f"sites.{suffix}", names, places)
        found_names, found = read(path)
        assert found_names == names
        np.testing.assert_allclose(found, places, rtol=1e-14)


@pytest.mark.parametrize("suffix", ["geojson", "kml"])
def test_what_the_report_writes_is_read_back(tmp_path, suffix):
    for seed in range(15):
        names, places = random_sites(seed)
        points = [
            {"name": name, "longitude": lon, "latitude": lat, "z_m": z, "power_dbm": None}
            for name, (lon, lat, z) in zip(names, places.tolist(), strict=True)
        ]
        path = tmp_path / f"design.{suffix}"
        write_geojson(path, points) if suffix == "geojson" else write_kml(path, points, None)
        assert read(path)[0] == names and np.array_equal(read(path)[1], places)


@pytest.mark.parametrize("suffix", ["xlsx", "geojson", "kml", "kmz"])
def test_a_damaged_file_gives_an_error_that_names_it(tmp_path, suffix):
    names, places = random_sites(3)
    WRITERS[suffix](path := tmp_path / f"sites.{suffix}", names, places)
    whole, rng = path.read_bytes(), np.random.default_rng(0)
    for size in rng.integers(len(whole) - 1, size=20):
        path.write_bytes(whole[:size])
        with pytest.raises(ValueError, match=f"sites.{suffix}"):
            read(path)
    for _ in range(100):
        damaged = bytearray(whole)
        damaged[rng.integers(len(whole))] = rng.integers(256)
        path.write_bytes(damaged)
        try:
            found = read(path)
        except ValueError as error:
            assert f"sites.{suffix}" in str(error)
        else:  # an archive has checksums, and in plain text another digit is another number
            assert suffix in ("geojson", "kml") or np.allclose(found[1], places)


@pytest.mark.parametrize(
    ("text", "degrees"),
    [
        ("-33.875", -33.875),
        ("33,875 S", -33.875),
        ("S 33.875°", -33.875),
        ("33°52'30\"S", -33.875),
        ("33° 52.5′ N", 33.875),
        ("-0:30:00", -0.5),
        ("－３３．８７５", -33.875),
        ("\u221233-52-30", -33.875),
    ],
)
def test_angles_as_people_write_them(text, degrees):
    assert parse_angle(text, is_latitude=True) == degrees


@pytest.mark.parametrize(
    "text", ["-33.8 S", "33 61 00", "33.5 30", "151.2 E", "nan", "1,234.5", ""]
)
def test_doubtful_angles_are_refused(text):
    with pytest.raises(ValueError, match="latitude"):
        parse_angle(text, is_latitude=True)


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        ("Longitude (W),Latitude S", [-70.5, -33.5]),
        ("Site's longitude,Site's latitude", [70.5, 33.5]),
        ("Lon (E/W),Lat (N/S)", [70.5, 33.5]),
    ],
)
def test_a_heading_may_give_the_hemisphere(tmp_path, header, expected):
    (path := tmp_path / "sites.csv").write_text(f"{header}\n70.5,33.5\n")
    assert read(path)[1].tolist() == [expected]


def test_a_kml_altitude_that_is_clamped_to_the_ground_is_no_height(tmp_path):
    content = kml(["a"], np.array([[11.5, 48.1, 520.0]])).replace(b"absolute", b"clampToGround")
    (path := tmp_path / "a.kml").write_bytes(content)
    assert read(path)[1].tolist() == [[11.5, 48.1]]


def test_a_kml_file_is_read_in_the_code_page_that_it_declares(tmp_path):
    text = kml(["東京"], np.ones((1, 3))).decode().replace('"1.0"', '"1.0" encoding="Shift_JIS"')
    (path := tmp_path / "a.kml").write_bytes(text.encode("shift_jis"))
    assert read(path)[0] == ["東京"]


def test_a_workbooks_row_of_units_belongs_to_its_headings(tmp_path, geo):
    import openpyxl

    book = openpyxl.Workbook()
    for row in (["name", "lat", "lon", "height"], [None, "deg", "deg", "ft"], ["a", 1, 2, 80]):
        book.active.append(row)
    book.save(path := tmp_path / "a.xlsx")
    table = read_point_table(path, 9)
    assert table.degrees().tolist() == [[2, 1]]
    with pytest.raises(ValueError, match="'height ft' is not in metres"):
        table.check_metres(table.column("z"))


def test_a_geojson_layer_may_state_a_projected_system(tmp_path, geo):
    crs = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::32631"}}
    (path := tmp_path / "a.geojson").write_text(
        json.dumps({"type": "Point", "coordinates": [500_000, 0], "crs": crs})
    )
    np.testing.assert_allclose(read(path)[1], [[3, 0]], atol=1e-9)


def test_a_workbook_with_two_tables_needs_a_sheet(tmp_path, geo):
    import openpyxl

    book = openpyxl.Workbook()
    for title, lat in {"Old": 1, "New": 2}.items():
        for row in (["lat", "lon"], [lat, 5], ["north", 5] if lat == 1 else []):
            (book[title] if title in book else book.create_sheet(title)).append(row)
    book.save(path := tmp_path / "a.xlsx")
    with pytest.raises(ValueError, match="'Old', 'New' each hold points"):
        read(path)
    assert read(path, sheet="New")[1].tolist() == [[5, 2]]
    with pytest.raises(ValueError, match="row 3: 'north' is no latitude"):
        read(path, sheet="Old")
    with pytest.raises(ValueError, match="no sheet 'new'"):
        read(path, sheet="new")


@pytest.mark.parametrize("suffix", ["xlsx", "kmz"])
def test_the_unpacked_size_is_limited(tmp_path, monkeypatch, suffix):
    WRITERS[suffix](path := tmp_path / f"a.{suffix}", *random_sites(0))
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("padding", bytes(2_000_000))
    monkeypatch.setattr(containers, "MAX_FILE_BYTES", 1_000_000)
    with pytest.raises(ValueError, match="it unpacks to 2 MB"):
        read(path)


def test_a_workbooks_empty_cells_count(tmp_path, monkeypatch, geo):
    import openpyxl

    book = openpyxl.Workbook()
    book.active["A50000"] = "far down"
    book.save(path := tmp_path / "a.xlsx")
    monkeypatch.setattr(workbook, "MAX_CELLS", 10_000)
    with pytest.raises(ValueError, match="limit is 10,000 cells"):
        read(path)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.geojson", "[" * 100_000, "nested deeper than the limit of 64"),
        ("a.kml", "<Folder>" * 100_000, "64 levels of nesting"),
        ("a.kml", '<!DOCTYPE kml [<!ENTITY a SYSTEM "b.kml">]><kml>&a;</kml>', "DOCTYPE"),
        ("a.kml", "<kml><NetworkLink><href>b.kml</href></NetworkLink></kml>", "not followed"),
        ("a.geojson", '{"type": "Point", "coordinates": [1, 2], "crs": {"href": "b"}}', "link"),
        ("a.geojson", '{"type": "Point", "coordinates": [1, null]}', "feature 1"),
        ("a.kml", "<a/>" * 2_000_001, "limit is 2,000,000 XML elements"),
        ("a.shp", "anything", "shapefile"),
    ],
    ids=lambda value: value[:20],
)
def test_deep_nesting_and_links_are_refused(tmp_path, name, content, cause):
    as_kml(tmp_path / "b.kml", *random_sites(0))
    (tmp_path / name).write_text(content)
    with pytest.raises(ValueError, match=cause):
        read(tmp_path / name)


def test_a_kml_polygon_keeps_its_hole(tmp_path):
    ring = "<{0}BoundaryIs><LinearRing><coordinates>{1}</coordinates></LinearRing></{0}BoundaryIs>"
    rings = ring.format("outer", "0,0,0 9,0,0 0,9,0 0,0,0") + ring.format("inner", "1,1 2,1 1,2")
    (path := tmp_path / "a.kml").write_text(
        f"<kml><Placemark><MultiGeometry><Polygon>{rings}</Polygon></MultiGeometry></Placemark></kml>"
    )
    ((outline, hole),) = read_layer(path).features[0].polygons
    assert outline.tolist() == [[0, 0], [9, 0], [0, 9], [0, 0]]
    assert hole.tolist() == [[1, 1], [2, 1], [1, 2]]


@pytest.mark.parametrize(
    ("cells", "longitudes"),
    [
        (["0.12", "-0.03"], [-0.12, 0.03]),  # on both sides of Greenwich
        (["0.12", "0.03 E", "W 0.05"], [-0.12, 0.03, -0.05]),
        (["179.9", "-179.9"], [-179.9, 179.9]),
        (["-0.12", "-0.03"], [-0.12, -0.03]),
        (["70.5", "-70.6"], [-70.5, -70.6]),
    ],
)
def test_under_a_western_heading_a_site_may_lie_in_the_east(tmp_path, cells, longitudes):
    (path := tmp_path / "a.csv").write_text("lat,lon west\n" + "".join(f"51,{c}\n" for c in cells))
    assert read(path)[1][:, 0].tolist() == longitudes


@pytest.mark.parametrize("name", ["#4", "M", "W"])
def test_a_site_in_degrees_and_minutes_is_no_comment_or_row_of_units(tmp_path, name):
    rows = ["name,lat,lon", f"{name},33°30'S,151°15'E", "# a remark, of three, cells", "b,1,2"]
    (path := tmp_path / "a.csv").write_text("\n".join(rows), "utf-8")
    names, places = read(path)
    assert names == [name, "b"] and places.tolist() == [[151.25, -33.5], [2, 1]]


@pytest.mark.parametrize("unit", ["yd", "yards", "kilometres", "inches"])
def test_a_row_of_units_may_not_hide_another_length(tmp_path, unit):
    (path := tmp_path / "a.csv").write_text(f"x,y,height\nm,m,{unit}\n1,2,30\n")
    with pytest.raises(ValueError, match="not in metres"):
        (table := read_point_table(path, 9)).check_metres(table.column("z"))


@pytest.mark.parametrize(
    ("code", "point", "cause"),
    [(2263, [988_000, 211_000, 90], "not in metres"), (32631, [2.35, 48.85], "do not fit")],
)
def test_a_geojson_layers_system_is_checked_like_any_others(tmp_path, geo, code, point, cause):
    crs = {"type": "name", "properties": {"name": f"EPSG:{code}"}}
    content = {"type": "MultiPoint", "coordinates": [point, [point[0] + 0.01, *point[1:]]]}
    (path := tmp_path / "a.geojson").write_text(json.dumps(content | {"crs": crs}))
    with pytest.raises(ValueError, match=cause):
        (table := read_point_table(path, 9)).check_metres(table.column("z"))


def test_an_error_counts_in_features_and_leaves_the_cell_as_it_is(tmp_path):
    point = {"type": "Point", "coordinates": [1, 2], "properties": {"z": "mast, line 2"}}
    (path := tmp_path / "a.geojson").write_text(json.dumps(point))
    with pytest.raises(ValueError, match=r"feature 1: 'mast, line 2' is not .* remove the feature"):
        read(path)
