"""GeoPackages, shapefiles and linked KMZ: systems, encodings, layers, damage, and no links."""

import json
import sqlite3
import threading
import warnings
import zipfile
from contextlib import closing
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest

from bsplan_extras.io.coordinates.crs import Projection
from bsplan_extras.io.layers import datasets, shapes
from bsplan_extras.io.layers.features import UNNAMED, read_layer
from bsplan_extras.io.layers.point_table import read_point_table
from bsplan_extras.io.layers.write import write_kml

pytestmark = pytest.mark.usefixtures("geo")

DEGREES = np.array([(2.3501, 48.8502), (2.3523, 48.8511), (2.3544, 48.8496)])
NAMES = ["Hôtel de Ville", "007", "Île"]
RING = "POLYGON ((0 0, 9 0, 0 9, 0 0), (1 1, 1 2, 2 1, 1 1))"


def save(path, texts, crs="EPSG:4326", kind="Point", layer=None, options=None, **columns):
    import pyogrio
    import shapely

    wkb = shapely.to_wkb(shapely.from_wkt(texts))
    values = [
        np.array(v, dtype=object if isinstance(v[0], str) else None) for v in columns.values()
    ]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of a layer without a system
        pyogrio.raw.write(
            path, wkb, values, [*columns], None, layer, crs=crs, geometry_type=kind, **options or {}
        )
    return path


def points(coordinates):
    return [f"POINT ({' '.join(map(repr, point))})" for point in np.asarray(coordinates).tolist()]


def projected(crs):
    from rasterio.warp import transform  # the reader converts with pyproj

    return np.transpose(transform("EPSG:4326", crs, *DEGREES.T))


def zipped(path, *patterns):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for file in (file for pattern in patterns for file in path.parent.glob(pattern)):
            archive.write(file, f"export/{file.stem}{file.suffix.upper()}")
            archive.writestr(f"__MACOSX/export/._{file.name}", "\0\5\26\7")
    return path


def names(table):
    return table.texts(table.column("name"))


def metres(table):
    return table.numbers([table.column("x"), table.column("y")])


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:2154", "EPSG:3857", "EPSG:3035"])
@pytest.mark.parametrize("suffix", ["gpkg", "shp", "shp.zip", "gpkg.zip"])
def test_sites_come_back_from_their_own_system(tmp_path, suffix, crs):
    path = tmp_path / f"a.{suffix.removesuffix('.zip')}"
    save(path, points(projected(crs)), crs, name=NAMES, height=[12, np.nan, 7.125])
    table = read_point_table(zipped(tmp_path / "b.zip", "a.*") if "zip" in suffix else path, 9)
    np.testing.assert_allclose(table.degrees(), DEGREES, rtol=0, atol=1e-8)
    assert names(table) == NAMES and not table.notes
    assert table.texts(table.column("z")) == ["12", "", "7.125"]


@pytest.mark.parametrize("suffix", ["gpkg", "shp"])
def test_a_layer_in_the_plans_metres_keeps_them_exactly(tmp_path, suffix):
    path = save(tmp_path / f"a.{suffix}", points(xy := projected("EPSG:2154")), "EPSG:2154")
    for crs in ("EPSG:2154", UNNAMED):
        assert np.array_equal(metres(read_point_table(path, 9, crs=crs)), xy)
    assert not read_point_table(path, 9, crs="EPSG:32631").has("x")


@pytest.mark.parametrize("suffix", ["gpkg", "shp"])
def test_a_layer_with_no_system_has_x_and_y_unless_the_plan_calls_them_degrees(tmp_path, suffix):
    path = save(tmp_path / f"a.{suffix}", points(DEGREES), None)
    table = read_point_table(path, 9)
    assert np.array_equal(metres(table), DEGREES) and "no coordinate system" in table.notes[0]
    named = {"lon": table.headings_of("x")[0], "lat": table.headings_of("y")[0]}
    assert np.array_equal(read_point_table(path, 9, named).degrees(), DEGREES)


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:2154"])
def test_a_system_that_the_coordinates_do_not_fit_is_named(tmp_path, crs):
    xy = projected("EPSG:2154") if crs == "EPSG:4326" else DEGREES
    with pytest.raises(ValueError, match=r"states the system .* do not fit"):
        read_layer(save(tmp_path / "a.shp", points(xy), crs))


def test_a_third_coordinate_is_a_height_but_not_in_feet(tmp_path):
    path = save(tmp_path / "a.shp", ["POINT (2 48 31.5)"], kind="Point Z")
    table = read_point_table(path, 9)
    assert table.numbers([table.column("z")]) == 31.5
    save(path, ["POINT (988000 211000 90)"], "EPSG:2263", "Point Z")
    with pytest.raises(ValueError, match="not in metres"):
        (table := read_point_table(path, 9)).check_metres(table.column("z"))


@pytest.mark.parametrize(
    ("code_page", "name"),
    [("UTF-8", "東京"), ("CP1250", "Łódź"), ("CP932", "東京"), ("CP1252", "Œuf")],
)
def test_a_shapefiles_encoding_is_stated_given_or_guessed(tmp_path, code_page, name):
    path = save(tmp_path / "a.shp", ["POINT (1 2)"], options={"encoding": code_page}, name=[name])
    assert names(read_point_table(path, 9, encoding="cp1251")) == [name]
    if code_page != "UTF-8":
        path.with_suffix(".cpg").write_text("UTF-8")
        with pytest.raises(ValueError, match=r"Remove its \.cpg file, and set encoding"):
            read_layer(path)
    path.with_suffix(".cpg").unlink()
    assert names(read_point_table(path, 9, encoding=code_page)) == [name]
    unaided = read_point_table(path, 9)
    assert unaided.table.text.guessed == (code_page != "UTF-8")
    assert (names(unaided) == [name]) == (code_page in ("UTF-8", "CP1252"))


def linked_kmz(path, layers):
    """As GDAL's LIBKML driver writes it."""
    link = "<NetworkLink><Link><href>layers/{}.kml</href></Link></NetworkLink>"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("doc.kml", f"<kml>{''.join(map(link.format, layers))}</kml>")
        for name, geometry in layers.items():
            back = link.format(f"../../layers/{name}")
            content = f"<name>{name}</name>{back}<Placemark>{geometry}</Placemark>"
            archive.writestr(f"layers/{name}.kml", f"<kml><Document>{content}</Document></kml>")
    return path


@pytest.mark.parametrize("suffix", ["gpkg", "zip", "kmz"])
def test_of_several_layers_only_one_may_fit_unless_it_is_named(tmp_path, suffix):
    layers = {"old": "POINT (1 2)", "new masts": "POINT (3 4)", "town": RING}
    for name, text in layers.items():
        file = tmp_path / ("a.gpkg" if suffix == "gpkg" else f"{name}.shp")
        save(file, [text], kind=text.split()[0].title(), layer=name)
    path = zipped(tmp_path / "a.zip", "*.???") if suffix == "zip" else tmp_path / f"a.{suffix}"
    if suffix == "kmz":
        point = "<Point><coordinates>{}</coordinates></Point>".format
        ring = (
            "<{0}BoundaryIs><LinearRing><coordinates>{1}</coordinates></LinearRing></{0}BoundaryIs>"
        )
        rings = ring.format("outer", "0,0 9,0 0,9 0,0") + ring.format("inner", "1,1 1,2 2,1 1,1")
        town = f"<Polygon>{rings}</Polygon>"
        linked_kmz(path, {"old": point("1,2"), "new masts": point("3,4"), "town": town})
    with pytest.raises(ValueError, match=r'each hold points.*layer = "'):
        read_point_table(path, 9)
    with pytest.raises(ValueError, match=r"no layer 'new'\. Set layer to one of .*'new masts'"):
        read_point_table(path, 9, layer="new")
    assert read_point_table(path, 9, layer="new masts").degrees().tolist() == [[3, 4]]
    ((outline, hole),) = read_layer(path, kind="polygons").features[0].polygons
    assert set(map(tuple, outline)) == {(0, 0), (9, 0), (0, 9)}
    assert set(map(tuple, hole)) == {(1, 1), (1, 2), (2, 1)}


def test_a_kml_file_counts_whole_and_in_its_order(tmp_path):
    mark = "<Placemark><Point><coordinates>{},0</coordinates></Point></Placemark>".format
    (path := tmp_path / "a.kml").write_text(
        f"<kml><Folder><name>new</name>{mark(1)}</Folder>{mark(2)}</kml>"
    )
    assert read_point_table(path, 9).degrees()[:, 0].tolist() == [1, 2]
    with pytest.raises(ValueError, match="Remove layer"):
        read_point_table(path, 9, layer="new")


@pytest.mark.parametrize("suffix", ["gpkg", "shp", "geojson", "kml", "kmz"])
def test_features_with_no_geometry_are_left_out_with_a_note(tmp_path, suffix):
    options = {"driver": "LIBKML"} if "km" in suffix else {}
    if options and "LIBKML" not in pytest.importorskip("pyogrio").list_drivers():
        pytest.skip("this GDAL cannot write KMZ")
    path = tmp_path / f"a.{suffix}"
    save(path, [None, "POINT (1 2)", None], options=options, name=NAMES)
    table = read_point_table(path, 9)
    assert names(table) == ["007"] and "no geometry are left out: 2 of 3" in table.notes[0]


def test_the_latest_edits_of_an_open_geopackage_count(tmp_path):
    path = save(tmp_path / "a.gpkg", ["POINT (1 2)"], options={"SPATIAL_INDEX": "NO"}, name=["old"])
    with closing(sqlite3.connect(path, isolation_level=None)) as database:
        database.executescript("PRAGMA journal_mode = WAL; UPDATE a SET name = 'new'")
        assert names(read_point_table(path, 9)) == ["new"]


@pytest.mark.parametrize("part", ["shp", "shx", "dbf", "gpkg"])
def test_a_part_that_is_cut_short_or_lost_never_loses_a_site_silently(tmp_path, part):
    path = save(tmp_path / f"a.{part if part == 'gpkg' else 'shp'}", points(DEGREES), name=NAMES)
    whole = (file := path.with_suffix(f".{part}")).read_bytes()
    for size in np.linspace(0, len(whole) - 2, 12).astype(int):
        file.write_bytes(whole[:size])
        with pytest.raises(ValueError, match=f"{path.name}: .*(cut short|lacks|empty|is no)"):
            read_layer(path)


def test_a_damaged_shape_is_not_taken_for_an_absent_one(tmp_path):
    path = save(tmp_path / "a.gpkg", points(DEGREES), options={"SPATIAL_INDEX": "NO"})
    with closing(sqlite3.connect(path, isolation_level=None)) as database:
        database.execute("UPDATE a SET geom = substr(geom, 1, 15) WHERE fid = 2")
    with pytest.raises(ValueError, match="damaged"):
        read_layer(path)


def test_the_limits_hold(tmp_path, monkeypatch):
    path = save(tmp_path / "a.shp", points(DEGREES), name=NAMES)
    monkeypatch.setattr(shapes, "MAX_PROPERTIES", 5)
    with pytest.raises(ValueError, match="limit is 5 properties"):
        read_layer(path)
    monkeypatch.setattr(datasets, "MAX_FILE_BYTES", 250)
    with pytest.raises(ValueError, match=r"a\.dbf: .*the limit is"):
        read_layer(path)


@pytest.fixture
def server(monkeypatch):
    """A server on this computer, with its `url` and the `requests` that reached it."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            server.requests.append(self.path)
            self.send_error(404)

        do_HEAD = do_GET

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.url, server.requests = f"http://127.0.0.1:{server.server_port}/a", []
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.shutdown()


def vrt(source):
    layer = f"<OGRVRTLayer name='b'><SrcDataSource>{source}</SrcDataSource></OGRVRTLayer>"
    return f"<OGRVRTDataSource>{layer}</OGRVRTDataSource>"


@pytest.mark.parametrize("suffix", ["gpkg", "shp", "zip", "geojson", "kml", "kmz"])
def test_a_virtual_layer_under_another_name_opens_nothing(tmp_path, server, suffix):
    save(tmp_path / "a.shp", ["POINT (1 2)"])
    for source in (f"/vsicurl/{server.url}", save(tmp_path / "b.gpkg", ["POINT (1 2)"])):
        (path := tmp_path / f"a.{suffix.replace('zip', 'shp')}").write_text(vrt(source))
        with pytest.raises(ValueError, match=r"in spite of its name|is XML"):
            read_layer(zipped(tmp_path / "c.zip", "a.*") if suffix == "zip" else path)
    assert not server.requests


def test_no_link_is_followed(tmp_path, server):
    import pyogrio

    crs = {"type": "link", "properties": {"href": server.url}}
    point = {"type": "Point", "coordinates": [1, 2], "crs": crs}
    (linked := tmp_path / "a.geojson").write_text(json.dumps(point))
    with pytest.raises(ValueError, match="not followed"):
        read_layer(linked)

    mark = "<Placemark><Point><coordinates>1,2</coordinates></Point></Placemark>"
    (tmp_path / "b.kml").write_text(f"<kml>{mark}</kml>")
    for target in (server.url, tmp_path / "b.kml", "../b.kml", "b.kml"):
        with zipfile.ZipFile(path := tmp_path / "a.kmz", "w") as archive:
            archive.writestr(
                "doc.kml",
                f"<kml><NetworkLink><Link><href>{target}</href></Link></NetworkLink><Placemark>"
                f"<styleUrl>{target}#s</styleUrl><SchemaData schemaUrl='{target}#s'/>"
                "</Placemark></kml>",
            )
        with pytest.raises(ValueError, match="not followed"):
            read_point_table(path, 9)
    path.write_text(f'<!DOCTYPE kml [<!ENTITY a SYSTEM "{server.url}">]><kml>&a;</kml>')
    with pytest.raises(ValueError, match="DOCTYPE"):
        read_layer(path)
    assert not server.requests

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        pyogrio.read_info(linked)
    assert server.requests  # left to itself, GDAL does fetch, and the server notices


def test_a_coordinate_system_or_a_table_that_names_a_file_is_refused(tmp_path, server):
    path = save(tmp_path / "a.shp", ["POINT (1 2)"])
    grid = f',EXTENSION["PROJ4","+proj=longlat +ellps=WGS84 +nadgrids={server.url}"]]'
    system = path.with_suffix(".prj").read_text().strip()[:-1] + grid
    path.with_suffix(".prj").write_text(system)
    with pytest.raises(ValueError, match="names another file"):
        read_layer(path)
    virtual = f"CREATE VIRTUAL TABLE b USING VirtualOGR(''/vsicurl/{server.url}'')"
    scripts = {
        "names another file": f"UPDATE gpkg_spatial_ref_sys SET definition = '{system}'",
        "is virtual": "PRAGMA writable_schema = ON; "
        f"INSERT INTO sqlite_master VALUES ('table', 'b', 'b', 0, '{virtual}')",
        "holds no layer": "ALTER TABLE a RENAME TO b; CREATE VIEW a AS SELECT * FROM b",
    }
    for number, (cause, script) in enumerate(scripts.items()):
        path = tmp_path / f"{number}.gpkg"
        save(path, ["POINT (1 2)"], layer="a", options={"SPATIAL_INDEX": "NO"})
        with closing(sqlite3.connect(path, isolation_level=None)) as database:
            database.executescript(script)
        with pytest.raises(ValueError, match=cause):
            read_layer(path)
    assert not server.requests


@pytest.mark.parametrize(
    ("geometry", "cause"),
    [
        ({"type": "point", "coordinates": [1, 2]}, "'point' is no type of geometry"),
        ({"type": "Point"}, "lacks the key 'coordinates'"),
        ({"type": "Polygon", "coordinates": [[[0, 0], [9, 0], [0, 9]], [[1, None]]]}, "numbers"),
    ],
)
def test_the_damage_of_a_geojson_feature_is_named(tmp_path, geometry, cause):
    (path := tmp_path / "a.json").write_text(json.dumps({"type": "Feature", "geometry": geometry}))
    with pytest.raises(ValueError, match=f"feature 1: .*{cause}"):
        read_layer(path)


def test_gdal_finds_a_reports_sectors_as_a_layer_of_points_and_one_of_lines(tmp_path):
    import pyogrio
    import shapely

    row = {"name": "a", "longitude": 3, "latitude": 0, "x_m": 5e5, "y_m": 0, "azimuth_deg": 90}
    write_kml(path := tmp_path / "design.kml", [row], Projection("EPSG:32631"))
    layers = [pyogrio.raw.read(path, layer=name)[2] for name, _ in pyogrio.list_layers(path)]
    assert sorted(shapely.from_wkb(wkb).geom_type for (wkb,) in layers) == ["LineString", "Point"]
    assert names(table := read_point_table(path, 9)) == ["a"] and not table.notes
