"""report.html in a browser with no network, and the GeoPackage."""

import base64
import io
import os
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image
from planner_helpers import design, edit, rows, write_priced_town

pytestmark = pytest.mark.usefixtures("no_pictures")
MARKUP = "</script><img src=x>&"
PAGE = Path("plan-study/report/report.html")


@pytest.fixture
def page():
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        required = os.environ.get("BSPLAN_REQUIRE_BROWSER") == "1"
        (pytest.fail if required else pytest.skip)("The page is not tried without chromium.")
    from playwright.sync_api import sync_playwright

    faults = []
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=program) as it:
        page = it.new_context(offline=True).new_page()
        page.on("console", lambda said: said.type == "error" and faults.append(said.text))
        page.on("pageerror", lambda error: faults.append(error))
        page.on("request", lambda sent: sent.url.startswith("http") and faults.append(sent.url))
        yield page
    assert faults == []


def test_the_page_offline(run, page):
    write_priced_town()
    edit('name = "Old"', f'name = "{MARKUP}"')
    Path("earlier/Old.csv").rename("old.csv")
    edit("maps = [", 'maps = [{ path = "old.csv", at = [150, 100, 10] }, ')
    run("plan")
    page.goto(PAGE.absolute().as_uri())
    assert page.inner_text("#answer") == design()["answer"][0]
    assert MARKUP in page.inner_text("#design") and page.locator("img").count() == 0
    assert page.is_hidden("#out-of-date")

    after = page.locator(".map").last
    image = after.locator("image:visible").get_attribute("href").partition(",")[2]
    red, _, blue = np.array(Image.open(io.BytesIO(base64.b64decode(image))).convert("RGB")).T
    assert np.mean(blue > red) == pytest.approx(design()["value"])  # blue is covered
    area = after.locator("image:visible").bounding_box()
    for site, row in zip(after.locator(".site").all(), design()["stations"], strict=True):
        mark, name = (site.locator(part).bounding_box() for part in (".mark", ".name"))
        x, y = mark["x"] + mark["width"] / 2, mark["y"] + mark["height"] / 2
        assert (x - area["x"]) / area["width"] == pytest.approx(row["x_m"] / 300, abs=0.01)
        assert (y - area["y"]) / area["height"] == pytest.approx(1 - row["y_m"] / 200, abs=0.01)
        assert site.locator(".name").text_content() == row["site"]
        assert name["x"] - 20 < x < name["x"] + name["width"] + 20 and abs(name["y"] - y) < 35

    page.click("#zoom-in")
    page.check("[value=sinr]")
    for shown in page.locator(".map image:visible").all():
        assert shown.get_attribute("data-theme") == "sinr"
        assert shown.bounding_box()["width"] == pytest.approx(2 * area["width"], rel=0.01)
    assert "dB" in page.inner_text(".legend:visible")

    current = PAGE.read_bytes()
    edit("target = 0.6", "target = 0.7")
    run("status")
    page.reload()
    page.emulate_media(media="print")
    assert page.is_visible("#out-of-date") and "(target)" in page.inner_text("#out-of-date")
    edit("target = 0.7", "target = 0.6")
    run("status")
    assert PAGE.read_bytes() == current


def test_the_geopackage_has_a_style_for_each_class_of_each_layer(run, geo):
    import pyogrio.raw
    import rasterio
    import shapely

    write_priced_town()
    edit("study =", 'crs = "+proj=tmerc +lat_0=48 +lon_0=11 +datum=WGS84"\nstudy =')
    run("plan")
    path = PAGE.with_name("design.gpkg")
    with closing(sqlite3.connect(path)) as database:
        as_qgis_asks = "WHERE f_table_schema = '' AND useAsDefault ORDER BY update_time"
        query = f"SELECT f_table_name, styleQML FROM layer_styles {as_qgis_asks}"
        styles = dict(database.execute(query))
    assert set(styles) == {"sites", "signal", "signal_today", "sinr", "best_server"}
    layers = {}
    for name, style in styles.items():
        meta, _, wkb, values = pyogrio.raw.read(path, layer=name)
        layer = layers[name] = dict(zip(meta["fields"], values, strict=True))
        layer["shape"] = shapely.from_wkb(wkb)
        legend = {c.get("value"): c.get("label") for c in ElementTree.XML(style).iter("category")}
        assert legend == dict(zip(map(str, layer["class"]), layer["label"], strict=True))
        assert shapely.is_valid(layer["shape"]).all()
    share = shapely.area(layers["signal"]["shape"]) / (300 * 200)
    assert share[layers["signal"]["class"] > 3].sum() == pytest.approx(design()["value"])
    built = [row["site"] for row in rows(PAGE.with_name("design.csv"))]
    assert layers["sites"]["name"].tolist() == built
    areas = dict(zip(layers["best_server"]["label"], layers["best_server"]["shape"], strict=True))
    with rasterio.open(PAGE.with_name("best_server.tif")) as raster:
        for number, (name, at) in enumerate(zip(built, layers["sites"]["shape"], strict=True), 1):
            assert areas[name].intersects(at) and next(raster.sample([(at.x, at.y)])) == number
