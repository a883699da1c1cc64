"""The examples of docs/planning.md and docs/plan-reference.md, as a reader would follow them."""

import re
import shlex
from pathlib import Path

import pytest
from planner_helpers import answer, design, edit, load, position, rows, write, write_map

from bsplan import cli
from bsplan_extras.planner import cells, plan, simulator

DOCS = Path(__file__).parents[3] / "docs"
GUIDE = (DOCS / "planning.md").read_text("utf-8")
REFERENCE = (DOCS / "plan-reference.md").read_text("utf-8")
SECTIONS = dict(part.split("\n", 1) for part in REFERENCE.split("\n## "))
ONLY_AT_TIMES = {"maps-traced.png", "measurements.png", "OUT-OF-DATE.txt"}
FIRST_RUN, STEPS = GUIDE.split("\n## 1.")


def save_files(text):
    for name, content in re.findall(r"`([\w.]+)`:\n\n```\w+\n(.*?)```", text, re.DOTALL):
        write(name, content)


@pytest.fixture
def follow(folder, capsys):
    def follow(text):
        """Save the files, and run the commands. Returns each ask.csv, and all that was said."""
        save_files(text)
        asks = []
        for line in "".join(re.findall(r"```sh\n(.*?)```", text, re.DOTALL)).splitlines():
            program, *arguments = shlex.split(line)
            assert program == "bsplan" and cli.main(arguments) == 0, capsys.readouterr().err
            if arguments[0] == "ask":
                asks.append(Path("city-study/ask.csv").read_text())
                answer("city-study")
        return asks, capsys.readouterr().out

    return follow


def test_the_example(follow, no_pictures):
    _, said = follow(FIRST_RUN)
    assert re.search(r"```text\n(.*?)```", FIRST_RUN, re.DOTALL)[1].split() == (
        design("town/plan-study")["answer"][0].split()
    )
    found = design("town/plan-study")
    assert found["answer"][0] in said and found["value"] >= 0.95 > found["designs"][0]["value"]


def test_from_a_spreadsheet_to_qgis(follow, geo):
    asks, _ = follow(STEPS)
    assert asks[0].startswith(re.search(r"```text\n(.*?)```", STEPS, re.DOTALL)[1])
    written = {path.name for path in Path("city-study/report").iterdir()}
    files = re.compile(r"`([\w-]+\.(?:csv|json|png|txt|tif|kml|geojson|html|gpkg|qml))`")
    assert written == set(files.findall(SECTIONS["The report"])) - ONLY_AT_TIMES
    assert written >= set(files.findall(STEPS.split("## 4.")[1])) - {"mine.csv"}
    assert design("city-study")["basis"]["n_retracted"] == 1


def test_maps_in_hand(follow):
    save_files(SECTIONS["Maps in hand"])
    receivers = load(Path("choose.toml").read_text()).scenario.receivers
    for row in rows("three.csv"):
        site = position({f"{axis}_m": row[axis] for axis in "xyz"})
        write_map(f"earlier/{row['name']}.csv", site, receivers)
    follow(SECTIONS["Maps in hand"])
    assert design("choose-study")["n_simulations"] == 0


def test_sectors(follow, no_pictures):
    follow(SECTIONS["Sectors"])
    found = design("sectors-study")
    assert [cell["azimuth_deg"] for cell in found["cells"][:4]] == [0, 120, 240, None]
    assert {cell["tilt_deg"] for cell in found["cells"]} <= {4, 8, 12, None}
    assert found["forecast"]["low"] < found["forecast"]["value"] < found["forecast"]["high"]


def test_sionna(follow, sionna, run):
    _, said = follow(SECTIONS["Sionna RT"])
    found = design("munich-study")
    assert found["n_simulations"] == 2 and found["stations"][0]["site"].startswith("roof-")
    assert 0.5 < found["traced"]["value"] / found["value"] < 1.5
    assert found["traced"]["value"] != found["value"]
    assert f"Traced with the real patterns: {found['traced']['value']:.1f}" in said
    assert Path("munich-study/report/maps-traced.png").exists()

    Path("munich.toml").rename("plan.toml")
    Path("munich-study").rename("plan-study")
    run("invalid", found["stations"][0]["site"])
    assert "Traced with" not in run("report") and design()["traced"] is None
    assert not Path("plan-study/report/maps-traced.png").exists()
    edit("3.5e9", "2.6e9")
    assert "frequency_hz was" in run("plan", status=2)


def test_the_reference_names_every_key():
    tables = [*plan._KEYS.values(), *plan._LIST_KEYS.values(), cells.SECTOR_KEYS]
    tables += [keys.split() for _, keys in simulator._KINDS.values()]
    assert [key for keys in tables for key in keys if f"`{key}`" not in REFERENCE] == []
