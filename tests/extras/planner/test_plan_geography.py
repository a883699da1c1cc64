"""Plans in degrees, from the sites' files to the layers of the report."""

import json
import sys
import zipfile
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from planner_helpers import design, edit, load, loss_db, position, rows, snapshot, write

SITES = {  # latitude, longitude and height
    "007": (-33.872104, 151.206301, 24.0),
    "<b>Mühle & Söhne</b>": (-33.870551, 151.208117, 38.5),
    "=1+1": (-33.872633, 151.209759, 12.0),
    "1e5": (-33.869327, 151.209402, 33.0),
}
AREA = "lower = { lat = -33.8735, lon = 151.2050 }\nupper = { lat = -33.8685, lon = 151.2105 }"
PLAN = f"""\
[study]
budget = 2
[simulator]
kind = "files"
quantity = "loss_db"
[receivers]
{AREA}
cell_m = 25
height_m = 1.5
[radio]
max_power_mw = 1000
min_power_mw = 100
[[stations]]
count = 3
sites = "sites.csv"
"""


def table(header, form="{name},{lat},{lon},{z}"):
    lines = [form.format(name=n, lat=lat, lon=lon, z=z) for n, (lat, lon, z) in SITES.items()]
    return "\n".join([header, *lines, ""])


def geojson(geometries, **more):
    features = [{"type": "Feature", "geometry": g, "properties": p} for g, p in geometries]
    return json.dumps({"type": "FeatureCollection", "features": features, **more})


def square(lat, lon, half_deg):
    corners = [(-1, -1), (1, -1), (1, 1), (-1, 1), (-1, -1)]
    return [[lon + half_deg * east, lat + half_deg * north] for east, north in corners]


@pytest.fixture(autouse=True)
def plan(folder):
    write("plan.toml", PLAN)
    write("sites.csv", table("Site ID,Latitude,Lon,Height"))


@pytest.fixture
def to_utm(geo):
    """GDAL's own way from degrees to metres, which shares no code with the planner's."""
    from rasterio.warp import transform

    return lambda lat, lon: np.ravel(transform("EPSG:4326", "EPSG:32756", [lon], [lat]))


def write_scaled_geotiff(path, tx):
    """Loss in hundredths of a dB above 50, on the receivers' grid but over a larger area."""
    import rasterio

    west, north = 333_900, 6_251_100
    x, y = np.meshgrid(west + 25 * (np.arange(30) + 0.5), north - 25 * (np.arange(32) + 0.5))
    stored = np.rint(100 * (loss_db(tx, np.dstack([x, y, np.full_like(x, 1.5)])) - 50))
    grid = {"crs": "EPSG:32756", "transform": rasterio.Affine(25, 0, west, 0, -25, north)}
    with rasterio.open(path, "w", "GTiff", 30, 32, 1, dtype="int16", nodata=-1, **grid) as raster:
        raster.write(stored.astype("int16"), 1)
        raster.scales, raster.offsets = [0.01], [50]


def test_from_degrees_and_scaled_geotiffs_to_layers_that_gdal_reads(run, to_utm):
    import rasterio

    Path("maps").mkdir()
    for _ in range(2):
        assert "EPSG:32756 (WGS 84 / UTM zone 56S)" in run("ask")
        for row in rows("plan-study/ask.csv"):
            lat, lon, z = SITES[row["site"].lstrip("'")]
            assert [float(row["latitude"]), float(row["longitude"])] == pytest.approx(
                [lat, lon], abs=1e-6
            )
            np.testing.assert_allclose(position(row), [*to_utm(lat, lon), z], rtol=0, atol=1e-3)
            write_scaled_geotiff(f"maps/{row['tag']}.tif", position(row))
        run("tell", "maps")
    run("report")

    report, stations = Path("plan-study/report"), design()["stations"]
    features = json.loads((report / "design.geojson").read_text("utf-8"))["features"]
    placemarks = ElementTree.parse(report / "design.kml").findall(".//{*}Placemark")
    listed = zip(stations, rows(report / "design.csv"), features, placemarks, strict=True)
    for station, row, feature, placemark in listed:
        lat, lon, _ = SITES[station["site"]]
        assert feature["properties"]["name"] == placemark.findtext("{*}name") == station["site"]
        for found in (
            (row["longitude"], row["latitude"]),
            feature["geometry"]["coordinates"],
            placemark.findtext(".//{*}coordinates").split(","),
        ):
            assert list(map(float, found)) == pytest.approx([lon, lat], abs=1e-6)

    receivers = np.array([position(row) for row in rows(report / "service.csv")])
    mw = np.array([s["power_mw"] * 10 ** (-loss_db(position(s), receivers) / 10) for s in stations])
    sinr = mw.max(axis=0) / (mw.sum(axis=0) - mw.max(axis=0) + 10**-17.4 * 20e6)
    expected = {
        "best_server": mw.argmax(axis=0) + 1,
        "sinr_db": 10 * np.log10(sinr),
        "rate_mbps": 20 * np.log2(1 + sinr),
    }
    for name, values in expected.items():
        with rasterio.open(report / f"{name}.tif") as raster:
            assert raster.crs.to_epsg() == 32756 and raster.res == (25, 25)
            assert (raster.read_masks(1) > 0).sum() == len(receivers)
            for corner_m in (-12, 12):  # a shift of even a metre would land in another pixel
                found = np.ravel(list(raster.sample(receivers[:, :2] + corner_m)))
                np.testing.assert_allclose(found, values, atol=1e-3)
            if name == "best_server":
                assert [raster.tags(1)[f"VALUE_{n}"] for n in "123"] == [
                    s["site"] for s in stations
                ]


def test_the_same_sites_in_every_format_give_the_same_plan(run, to_utm):
    import openpyxl

    book = openpyxl.Workbook()
    book.active.append(["Candidate roofs"])
    book.active.append(["lon", "Antenna height (m)", "LAT", "Site name"])
    for name, (lat, lon, z) in reversed(SITES.items()):
        book.active.append([lon, z, lat, name])
        book.active.cell(book.active.max_row, 4).data_type = "s"
    book.save("sites.xlsx")
    points = [
        ({"type": "Point", "coordinates": [lon, lat]}, {"Name": name, "height": z})
        for name, (lat, lon, z) in SITES.items()
    ]
    write("sites.geojson", geojson(points))
    placemark = (
        "<Placemark><name><![CDATA[{name}]]></name><Point><altitudeMode>relativeToGround"
        "</altitudeMode><coordinates>{lon},{lat},{z}</coordinates></Point></Placemark>"
    )
    write("sites.kml", table('<kml xmlns="http://www.opengis.net/kml/2.2">', placemark) + "</kml>")
    with zipfile.ZipFile("sites.kmz", "w") as archive:
        archive.write("sites.kml", "doc.kml")
    write("qgis.csv", table("X,Y,name,z", "{lon},{lat},{name},{z}"))

    found = []
    for name in ("sites.csv", "sites.xlsx", "sites.geojson", "sites.kml", "sites.kmz", "qgis.csv"):
        content = PLAN.replace("sites.csv", name)
        write("plan.toml", content.replace("budget = 2", f'budget = 2\nfolder = "{name}-study"'))
        run("ask")
        found.append([Path(f"{name}-study/{f}").read_bytes() for f in ("study.json", "ask.csv")])
    assert found == found[:1] * 6
    expected = {name: (*to_utm(lat, lon), z) for name, (lat, lon, z) in SITES.items()}
    for site, name in load().stations[0].site_names.items():
        assert site == pytest.approx(expected.pop(name), abs=1e-3)
    assert not expected


def test_polygons_shape_the_receivers_a_station_and_a_zone(run, to_utm, no_pictures):
    outline, hole = square(-33.871, 151.208, 0.002), square(-33.871, 151.208, 0.001)
    write("ring.geojson", geojson([({"type": "Polygon", "coordinates": [outline, hole]}, {})]))
    zones = [[square(-33.871, 151.2105, 0.0025)], [square(-12.4, 130.9, 0.1)]]  # one in Darwin
    write("parks.geojson", geojson([({"type": "MultiPolygon", "coordinates": zones}, None)]))
    write("people.csv", "lat,lon,weight\n-33.8725,151.2065,40\n-33.871,151.208,9\n")
    edit(AREA, 'area = "ring.geojson"')
    edit('"files"\nquantity = "loss_db"', '"builtin"')
    edit(
        'sites = "sites.csv"',
        'area = "ring.geojson"\nheight_m = 9\n[[excluded]]\narea = "parks.geojson"',
    )
    edit("[radio]", '[objective]\nweights = "people.csv"\ndefault_weight = 1\n[radio]')
    run("plan", "--quiet")

    def ring_deg(row):
        return max(abs(float(row["latitude"]) + 33.871), abs(float(row["longitude"]) - 151.208))

    service = rows("plan-study/report/service.csv")
    assert all(0.001 - 1e-6 < ring_deg(row) < 0.002 + 1e-6 for row in service)
    ring_m2 = (0.004**2 - 0.002**2) * 110_920 * 92_520  # the metres in a degree at Sydney
    assert len(service) == pytest.approx(ring_m2 / 25**2, rel=0.06)
    for row in design()["stations"]:
        assert 0.001 - 1e-6 < ring_deg(row) < 0.002 + 1e-6 and row["longitude"] < 151.208 + 1e-6
    plan = load()
    busiest = plan.scenario.receivers[np.argmax(plan.objective.weights), :2]
    assert np.abs(busiest - to_utm(-33.8725, 151.2065)).max() <= 12.5
    assert plan.objective.weights.sum() == 40 + len(service) - 1


def test_a_long_zone_counts_even_if_all_its_corners_are_far_away(to_utm):
    corridor = [[151.207, -35], [151.209, -35], [151.209, -33], [151.207, -33], [151.207, -35]]
    zones = [[corridor], [square(-33.9, 151.25, 0.001)]]
    write("zones.geojson", geojson([({"type": "MultiPolygon", "coordinates": zones}, None)]))
    edit("[radio]", '[[excluded]]\narea = "zones.geojson"\n[radio]')
    edit('sites = "sites.csv"', f"{AREA}\nheight_m = 9")
    (zone,) = load().scenario.excluded
    points = np.array([to_utm(-33.871, 151.208), to_utm(-33.871, 151.2055)])
    assert zone.contains(points).tolist() == [True, False]


def test_the_chosen_zone_stays_with_the_study(run, geo, monkeypatch):
    run("ask")
    asked = rows("plan-study/ask.csv")
    monkeypatch.setattr("bsplan_extras.planner.frame.utm_zone", lambda degrees: "EPSG:32755")
    run("ask")
    assert rows("plan-study/ask.csv") == asked
    write("plan.toml", f'crs = "EPSG:7856"\n{PLAN}')
    assert "is in EPSG:32756" in run("ask", status=2)
    write("plan.toml", f"crs = 32756\n{PLAN}")
    assert "note" not in run("ask") and rows("plan-study/ask.csv") == asked


@pytest.mark.parametrize(
    ("crs", "cause"),
    [
        ("EPSG:3857", "line 1: .*not true metres.*EPSG:32756"),
        ("EPSG:4326", "line 1: .*not a projected system"),
        ("EPSG:2263", "line 1: .*US survey foot"),
        ("EPSG:32632", 'line 8: .*was not made for 33.87.*crs = "EPSG:32756"'),
        ("EPSG:999999", "line 1: .*no known"),
        ("+proj=utm +zone=56 +nadgrids=grid.gsb", "line 1: .*names no coordinate system"),
    ],
)
def test_a_system_without_true_metres_here_is_refused(geo, crs, cause):
    with pytest.raises(ValueError, match=cause):
        load(f'crs = "{crs}"\n{PLAN}')


@pytest.mark.parametrize(
    ("sites", "cause"),
    [
        ("name,lon,lat\na,-33.87,151.207\n", "line 2: .*seem swapped"),
        ("name,lat,lon\na,-33.87,151.207\nb,33.87,151.207\n", "line 3: .*south is negative"),
        ("name,lat,lon\na,-33.87,-151.207\n", "line 2: .*west is negative"),
        ("name,x,y\na,-33.87,151.207\n", "line 2: .*seem swapped"),
        ("name,lat,lon\na,-37.81,144.96\n", "line 2: .*far from the receivers"),
        ("name,lat,lon\na,6250920,334026\n", "line 2: .*no place on Earth"),
        ("name,lat,lon\na,,151.207\n", "line 2: the latitude is missing"),
        ("name,lat,lon,Height (ft)\na,-33.87,151.207,80\n", "line 1: .*not in metres"),
    ],
)
def test_a_slip_in_degrees_is_named(geo, sites, cause):
    write("sites.csv", sites)
    with pytest.raises(ValueError, match=f"sites.csv, {cause}"):
        load()


@pytest.mark.parametrize(
    ("crs", "lat", "lon", "site"),
    [
        ("", 151.2, -33.87, "-33.87,151.2"),  # beyond the pole
        ('crs = "EPSG:32632"', 11.57, 48.14, "48.14,11.57"),  # Munich, off the system's map
        ("", 11.57, 48.14, "48.14,11.57"),  # only the sites show it
        ("", 30.95, 31.15, "31.151,30.951"),  # in the Nile delta, a swap moves a point by 29 km
    ],
)
def test_a_swapped_area_is_caught(geo, crs, lat, lon, site):
    write("sites.csv", f"lat,lon\n{site}\n")
    area = "lower = {{ lat = {}, lon = {} }}\nupper = {{ lat = {}, lon = {} }}"
    with pytest.raises(ValueError, match="seem swapped"):
        load(f"{crs}\n" + PLAN.replace(AREA, area.format(lat, lon, lat + 0.004, lon + 0.004)))


def test_metres_and_degrees_in_one_table_must_agree(geo):
    write("sites.csv", "name,x,y,lat,lon\na,334026.746,6250920.196,-33.869,151.2056\n")
    content = 'crs = "EPSG:32756"\n' + PLAN.replace("count = 3", "")
    assert list(load(content).stations[0].site_names) == [(334026.746, 6250920.196)]
    edit("334026", "334126", "sites.csv")
    with pytest.raises(ValueError, match="are not where 'lat' and 'lon' are"):
        load()


def test_an_area_astride_the_date_line(geo):
    write("sites.csv", "name,lat,lon\nwest,-16.8,179.999\neast,-16.8,-179.999\n")
    area = "lower = { lat = -16.801, lon = 179.998 }\nupper = { lat = -16.799, lon = -179.998 }"
    plan = load(PLAN.replace(AREA, area).replace("count = 3", ""))
    assert np.ptp(plan.scenario.receivers[:, 0]) == pytest.approx(426, abs=35)
    assert list(plan.stations[0].site_names.values()) == ["west", "east"]


def test_a_damaged_table_leaves_the_study_whole(run, geo):
    run("ask")
    before = snapshot()
    for name in ("sites.xlsx", "sites.kmz", "sites.kml", "sites.geojson"):
        Path(name).write_bytes(b"PK\x03\x04 half a file" if name[-1] in "xz" else b'<kml>{"type":')
        write("plan.toml", PLAN.replace("sites.csv", name))
        assert f"error: {name}" in run("ask", status=2)
    assert snapshot() == before


def test_without_the_extra_the_message_says_what_to_install(run, monkeypatch):
    for module in ("pyproj", "openpyxl"):
        monkeypatch.setitem(sys.modules, module, None)
    assert "pip install '.[geo]'" in run("ask", status=2)
    edit(AREA, "lower = [0, 0]\nupper = [100, 100]")
    edit("sites.csv", "sites.xlsx")
    assert "sites.xlsx: reading a workbook needs the geo extra" in run("ask", status=2)


def save_layer(path, shapes, crs, layer=None, **columns):
    """`shapes` are GeoJSON geometries in degrees, which GDAL projects to `crs`."""
    import pyogrio
    import shapely
    from rasterio.warp import transform_geom

    projected = [shapely.geometry.shape(transform_geom("EPSG:4326", crs, s)) for s in shapes]
    wkb, values = (
        shapely.to_wkb([*projected, None]),
        [np.array([*v, v[0]]) for v in columns.values()],
    )
    kind = shapes[0]["type"]
    pyogrio.raw.write(path, wkb, values, [*columns], None, layer, crs=crs, geometry_type=kind)


def layered_plan(suffix, crs, top=""):
    """The plan whose outline, sites and zone are layers in `crs`."""
    sites = [{"type": "Point", "coordinates": [lon, lat]} for lat, lon, _ in SITES.values()]
    layers = {
        "town": [{"type": "Polygon", "coordinates": [square(-33.871, 151.208, 0.002)]}],
        "parks": [
            {"type": "Polygon", "coordinates": [square(*place)]}
            for place in [(-33.872104, 151.206301, 0.0002), (-31.5, 152.9, 0.1)]
        ],
        "roofs": sites,
    }
    keys = {}
    for name, shapes in layers.items():
        file = "city.gpkg" if suffix == "gpkg" else f"{name}.{suffix}"
        columns = {"name": [*SITES], "z": [z for *_, z in SITES.values()]}
        save_layer(file, shapes, crs, name, **columns if name == "roofs" else {})
        keys[name] = f'"{file}"' + f'\nlayer = "{name}"' * (suffix == "gpkg")
    content = PLAN.replace(AREA, f"area = {keys['town']}").replace('"sites.csv"', keys["roofs"])
    return f"{top}\n{content}[[excluded]]\narea = {keys['parks']}\n"


@pytest.mark.parametrize("top", ["", 'crs = "EPSG:32756"'])
@pytest.mark.parametrize(("suffix", "crs"), [("gpkg", "EPSG:3857"), ("shp", "EPSG:32756")])
def test_layers_in_their_own_systems_give_the_plan_that_geojson_does(run, geo, suffix, crs, top):
    expected, found = (
        load(layered_plan(*each, top)) for each in [("geojson", "EPSG:4326"), (suffix, crs)]
    )
    assert np.array_equal(found.scenario.receivers, expected.scenario.receivers)
    names = found.stations[0].site_names
    assert list(names.values()) == list(expected.stations[0].site_names.values())
    np.testing.assert_allclose([*names], [*expected.stations[0].site_names], rtol=0, atol=1e-3)
    assert "no geometry are left out: 1 of 5" in run("ask")
    assert {row["site"].lstrip("'") for row in rows("plan-study/ask.csv")} == SITES.keys() - {"007"}


def test_a_plan_in_metres_takes_layers_in_those_metres(run, to_utm):
    corners = "lower = [333900, 6250400]\nupper = [334600, 6251000]"
    write("plan.toml", layered_plan("shp", "EPSG:32756").replace('area = "town.shp"', corners))
    for _ in range(2):
        plan = load()
        for site, name in plan.stations[0].site_names.items():
            assert site[:2] == pytest.approx(to_utm(*SITES[name][:2]), abs=1e-3)
        assert plan.scenario.excluded[0].contains([to_utm(*SITES["007"][:2])]).all()
        for path in list(Path().glob("*.prj")):
            path.unlink()
    assert "parks.shp: it states no coordinate system" in run("ask")


def test_an_outline_with_no_area_is_found_among_many(geo):
    flat = [[151.207, -33.871], [151.208, -33.871], [151.207, -33.871]]
    rings = [square(-33.871, 151.208, 0.001), flat]
    write("a.geojson", geojson([({"type": "Polygon", "coordinates": [r]}, {}) for r in rings]))
    with pytest.raises(ValueError, match=r"a\.geojson, feature 2: an outline encloses no area"):
        load(PLAN + '[[excluded]]\narea = "a.geojson"\n')
