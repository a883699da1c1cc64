"""The site: its settings on a small repository, and the real one in a browser."""

import base64
import io
import os
import re
import shutil
import subprocess
import sys
from html import unescape
from pathlib import Path
from urllib.parse import unquote

import matplotlib as mpl
import nbformat
import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread
from scipy import stats

import bsplan
from bsplan import bo
from bsplan.experiment.paper_values import PAPER
from bsplan.radio.capacity import capacity_bps

pytest.importorskip("myst_nb")
pytest.importorskip("sphinx_book_theme")
# Sphinx warns its extensions of changes to come, which is their concern and not ours.
pytestmark = [
    pytest.mark.filterwarnings(f"ignore::{kind}DeprecationWarning") for kind in ("", "Pending")
]

ROOT = Path(__file__).parents[1]
SETTINGS = ROOT / "docs" / "site"
LAPTOP = {"width": 1300, "height": 900}
FILES = {
    "docs/new-page.md": "# New\n\n## Some `code`, too\n\n[Back](../README.md) [Code](../lib/a.py)",
    "lib/a.py": "answer = 42",
    "results/table.csv": "x,y",
    "results/run/trials.gz": "packed",
}


def run_sphinx(root, out):
    """The site's folder, and Sphinx's warnings."""
    from sphinx.application import Sphinx
    from sphinx.util.docutils import docutils_namespace, patch_docutils

    warnings = io.StringIO()
    with patch_docutils(SETTINGS), docutils_namespace():
        Sphinx(root, SETTINGS, out / "html", out / "trees", "html", None, None, warnings).build()
    return out / "html", warnings.getvalue()


def build(root, readme):
    for name, text in (FILES | {"README.md": f"# Front\n\n{readme}"}).items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)
    return run_sphinx(root, root / "build")


def follow(page, *labels):
    for label in labels:
        link = re.search(rf'href="([^"]*)">(<span[^>]*>)?{label}<', page.read_text("utf-8"))
        page = page.parent / unquote(link[1].partition("#")[0])
    return page.read_text("utf-8")


def test_links_that_work_on_github_work_offline_in_the_site(tmp_path):
    readme = "$x^2$ [Page](docs/new-page.md#some-code-too) [Folder](results/)"
    site, warnings = build(tmp_path, readme)
    front = site / "index.html"
    assert warnings == ""
    assert "answer" in follow(front, "Page", "Code")
    assert follow(front, "Folder", "table.csv", "Download this file") == "x,y"
    assert follow(front, "Folder", "run", "trials.gz") == "packed"

    loaded = re.findall(r'<(?:script|link)\b[^>]*(?:src|href)="([^"?#]+)', follow(front))
    assert any("tex-svg" in name for name in loaded)
    assert [name for name in loaded if not (site / name).is_file()] == []


def test_every_kind_of_broken_link_is_a_warning(tmp_path):
    targets = [
        "docs/lost.md",
        "lib/gone.py",
        "results/none/",
        "docs/new-page.md#absent",
        "#nowhere",
    ]
    others = " ![a](unseen.png)\n\n<!-- interactive: misspelt -->\n"
    _, warnings = build(tmp_path, " ".join(f"[a]({t})" for t in targets) + others)
    for word in ("lost", "gone", "none", "absent", "nowhere", "unseen", "misspelt"):
        assert word in warnings


def is_a_description(text):
    """Where a picture has no text, Sphinx gives its file's name. A title is not enough either."""
    return len(text.split()) >= 8


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.name)
def test_each_figure_of_a_notebook_has_its_own_alternative_text(path):
    remedy = 'needs one figure only, and the metadata {"mystnb": {"image": {"alt": "..."}}}'
    for number, cell in enumerate(nbformat.read(path, 4).cells):
        kinds = [" ".join(output.get("data", ())) for output in cell.get("outputs", ())]
        if count := sum("image/" in kind for kind in kinds):
            text = cell.metadata.get("mystnb", {}).get("image", {}).get("alt", "")
            assert count == 1 and is_a_description(text), f"Cell {number} {remedy}."


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    out = tmp_path_factory.mktemp("site")
    # In a process of its own, because autodoc rewrites the signatures of what it describes.
    folders = ["--conf-dir", SETTINGS, "--doctree-dir", out / "trees", ROOT, out / "html"]
    subprocess.run([sys.executable, "-m", "sphinx", "--quiet", *folders], check=True)
    return out / "html"


def test_every_image_of_the_site_is_described(site):
    texts = [
        (page.name, unescape("".join(re.findall(r'\balt="([^"]*)"', image))))
        for page in site.rglob("*.html")
        for image in re.findall(r"<img\b[^>]*>", page.read_text("utf-8"))
    ]
    assert len(texts) > 40
    assert [(page, text) for page, text in texts if not is_a_description(text)] == []


def test_the_reference_has_every_public_name(site):
    page = (site / "docs" / "site" / "api.html").read_text("utf-8")
    names = [*bsplan.__all__, "Engine.suggest", "Method.suggest", "Study.request"]
    assert [name for name in names if f'id="bsplan.{name}"' not in page] == []


@pytest.fixture(scope="module")
def browser():
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        required = os.environ.get("BSPLAN_REQUIRE_BROWSER") == "1"
        (pytest.fail if required else pytest.skip)("The site is not tried without chromium.")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=program) as it:
        yield it


@pytest.fixture
def visit(browser, site):
    """Opens a page from its file, offline. An error, or a request to a server, fails the test."""
    faults = []
    with browser.new_context(offline=True, viewport=LAPTOP) as context:
        page = context.new_page()
        page.on("console", lambda said: said.type == "error" and faults.append(said.text))
        page.on("pageerror", lambda error: faults.append(error))
        page.on("request", lambda sent: sent.url.startswith("http") and faults.append(sent.url))

        def visit(name):
            page.goto((site / name).with_suffix(".html").as_uri())
            return page

        yield visit
    assert faults == []


def numbers(text):
    return [float(number) for number in re.findall(r"-?\d+\.?\d*", text)]


def assert_shown(shown, exact, decimals):
    """Equal but for the rounding on the page, and the far smaller one of the page's data."""
    assert len(shown) == len(exact)
    np.testing.assert_array_less(abs(np.subtract(shown, exact)), 0.52 * 0.1 ** np.array(decimals))


def drawn(shape):
    """The points (n, 2) of a chart's line, read off its axes as a person would."""
    return np.array(
        shape.evaluate("""shape => {
            const all = [...shape.ownerSVGElement.querySelectorAll("text[x]")];
            const ticks = all.filter(tick => !isNaN(tick.textContent));
            const ys = ticks.filter(tick => tick.getAttribute("text-anchor") === "end");
            const read = ([a, b], key, at) => +a.textContent + (b.textContent - a.textContent)
                * (at - a.getAttribute(key)) / (b.getAttribute(key) - a.getAttribute(key));
            return [...shape.points].map(p => [read(ticks, "x", p.x), read(ys, "y", p.y + 4)]);
        }""")
    )


def test_no_code_is_clipped_on_a_laptops_screen(browser, site):
    clipped = """() => [...document.querySelectorAll(".bd-article pre")]
        .filter(pre => !pre.closest(".cell_output"))
        .map(pre => { pre.closest("details")?.setAttribute("open", ""); return pre })
        .filter(pre => pre.scrollWidth > pre.clientWidth + 1
            || pre.getBoundingClientRect().right > document.documentElement.clientWidth)
        .map(pre => pre.textContent.slice(0, 60))"""
    pages = [site / "README.html", *site.glob("notebooks/*.html"), *site.glob("docs/*.html")]
    assert len(pages) > 20
    # Typesetting the equations would take most of the time, and moves no code.
    with browser.new_context(offline=True, viewport=LAPTOP, java_script_enabled=False) as context:
        page = context.new_page()
        for path in (path for path in pages if "<pre>" in path.read_text("utf-8")):
            page.goto(path.as_uri())
            assert page.evaluate(clipped) == [], path.name

        # Wrapping is the last resort: a line as long as ruff allows stays whole.
        height = "(pre, n) => { pre.textContent = 'x'.repeat(n); return pre.clientHeight }"
        page.goto((site / "notebooks/01_channel_model.html").as_uri())
        code = page.locator(".cell_input pre").first
        assert code.evaluate(height, 1) == code.evaluate(height, 100) < code.evaluate(height, 200)


@pytest.mark.parametrize(("seed", "kernel"), [(8, "rbf"), (0, "matern52")])
def test_stepping_through_bo_shows_the_librarys_steps(visit, seed, kernel):
    scenario = bsplan.Scenario.paper(3)
    channel, search = (
        bsplan.ShadowedChannel(scenario, seed),
        bo.Search(kernel, "fast", "candidates", 5),
    )

    def h(psi):
        gain_db = channel([(100, 400), (1000 * psi[0], 500), (900, 600)])
        return bsplan.throughput(scenario, gain_db, [10] * 3)

    x, y = bo.maximise(h, 1, 10, search, np.random.default_rng(seed))
    figure = visit("docs/site/figures").locator("#interactive-steps")
    if seed == 0:
        figure.get_by_label("Kernel").press("End")
        figure.get_by_label("Landscape").press("End")
    for n in range(5, 15):
        model, scale = bo.fit(x[:n], y[:n], search), y[:n].std(ddof=1)
        mean, variance = model.posterior(np.vstack([np.linspace(0, 1, 201)[:, None], x[n]]))
        mean, sd = y[:n].mean() + scale * mean, scale * variance[-1] ** 0.5
        z = (mean[-1] - y[:n].max()) / sd
        ei = sd * (z * stats.norm.cdf(z) + stats.norm.pdf(z))
        said = figure.get_by_role("status").inner_text()
        exact = [n, y[:n].max(), 1000 * x[n, 0], mean[-1], sd, ei, y[n]]
        assert_shown(numbers(said), exact, [0, 2, 1, 2, 2, 3, 2])
        described = figure.get_by_role("img", name="prediction").get_attribute("aria-label")
        assert_shown(numbers(described)[::2], y[:n], 1)
        assert_shown(drawn(figure.locator("polyline[stroke='#0072B2']"))[:, 1], mean[:-1], 2)
        figure.get_by_label("Step").press("ArrowRight")


def test_moving_and_silencing_stations_shows_the_librarys_throughput_and_sinr(visit):
    scenario = bsplan.Scenario.paper(7)
    channel = bsplan.ShadowedChannel(scenario, 0)
    page = visit("docs/site/figures")
    figure = page.locator("#interactive-stations")
    picture = figure.get_by_role("img")

    def check():
        """Compare with the design that the alternative text gives, and return its x and powers."""
        found = re.findall(
            r"is (on|off) at x = (\d+) m, y = (\d+) m", picture.get_attribute("aria-label")
        )
        positions = np.array([at for _, *at in found], dtype=float)
        power_mw = np.array([10.0 * (state == "on") for state, *_ in found])
        capacity = capacity_bps(scenario, channel(positions), power_mw)
        sinr_db = 10 * np.log10(2 ** (capacity.max(axis=0) / scenario.bandwidth_hz) - 1)
        mbps, _, percent, _ = numbers(figure.get_by_role("status").inner_text())
        assert_shown([mbps], [capacity.sum(axis=0).mean() / 1e6], 1)
        assert percent == pytest.approx(100 * np.mean(sinr_db >= 10), abs=0.15)
        served = np.bincount(capacity.argmax(axis=0), minlength=7) / 25
        rows = [numbers(text) for text in figure.locator("tbody tr").all_inner_texts()]
        np.testing.assert_allclose(rows[::-1], np.c_[range(7), positions[:, 0], served], atol=0.15)
        png = base64.b64decode(picture.locator("image").get_attribute("href").partition(",")[2])
        colours = mpl.colormaps["cividis"]((sinr_db.reshape(50, 50)[::-1] + 10) / 50)
        np.testing.assert_allclose(imread(io.BytesIO(png)), colours, atol=0.06)
        return positions[:, 0], power_mw

    check()
    figure.get_by_role("checkbox", name="Station 6").focus()
    for key in ("Space", "Tab", "End", "Tab", "Tab", "Home", "ArrowRight"):
        page.keyboard.press(key)
    x_m, power_mw = check()
    assert (list(x_m[5:]), list(power_mw[5:])) == ([150, 950], [10, 0])

    picture.locator("circle").nth(2).hover()  # the third position of the lowest strip
    page.mouse.down()
    assert check()[0][0] == 250
    picture.locator("circle").nth(14).hover()  # a drag keeps its station when it strays
    page.mouse.up()
    assert list(check()[0]) == [450, *x_m[1:]]

    for station in range(6):
        figure.get_by_role("checkbox", name=f"Station {station}").press("Space")
    assert "is 0.0 Mbit/s" in figure.get_by_role("status").inner_text()


def test_choosing_a_setting_shows_the_stored_trials(visit):
    figure = visit("docs/site/figures").locator("#interactive-curves")

    def trials(n_tx, error_db, method, kernel="rbf"):
        table = pd.read_csv(ROOT / f"results/paper/trials_n{n_tx}_e{error_db}.csv.gz")
        rows = table[(table["method"] == method) & (table["kernel"] == kernel)]
        return rows[[f"mbps_{8 + t}" for t in range(51)]].to_numpy()

    def check(label, mbps, *quoted):
        row = figure.locator("tbody tr", has=figure.page.get_by_text(label, exact=True))
        shown = numbers(" ".join(row.locator("td").all_inner_texts()))
        interval = stats.ttest_1samp(mbps, 0).confidence_interval()
        assert_shown(shown, [mbps.mean(), *interval, *quoted], 1)

    check("Nested BO", trials(7, 0, "nested")[:, 50], PAPER["throughput_nested_7"])
    check("Random search", trials(7, 0, "random")[:, 50], PAPER["throughput_random_7"])
    figure.get_by_label("Stations", exact=True).press("ArrowDown")
    figure.get_by_label("Simulation error", exact=True).press("End")
    check("Nested BO", trials(19, 10, "nested")[:, 50], PAPER["throughput_10db_19"])
    figure.get_by_label("Steps T", exact=True).press("ArrowLeft")
    figure.get_by_label("Nested BO, Matérn 5/2").press("Space")
    check("Nested BO, Matérn 5/2", trials(19, 10, "nested", "matern52")[:, 49])
    check("Nested BO", trials(19, 10, "nested")[:, 49])

    left, right = map(drawn, figure.locator("polyline[stroke='#0072B2']").all())
    np.testing.assert_allclose(left, np.c_[range(51), trials(19, 10, "nested").mean(0)], atol=0.01)
    by_error = [(error, trials(19, error, "nested")[:, 49].mean()) for error in range(0, 11, 2)]
    np.testing.assert_allclose(right, by_error, atol=0.01)

    for box in figure.get_by_role("checkbox").all():
        box.uncheck()
    assert figure.locator("tbody tr").count() == figure.locator("polygon").count() == 0


@pytest.mark.parametrize(
    ("notebook", "name"),
    [("00_overview", "curves"), ("01_channel_model", "stations"), ("02_bo_internals", "steps")],
)
def test_a_notebooks_page_shows_its_figure_with_alternative_text(visit, notebook, name):
    pictures = visit(f"notebooks/{notebook}").locator(f"#interactive-{name}").get_by_role("img")
    texts = [picture.get_attribute("aria-label") for picture in pictures.all()]
    assert texts and all(map(is_a_description, texts))
