"""Plans and their studies as released versions left them: one simulation told, a second waiting.

The tables of version 0.1 have columns that meant nothing then: azimuth, tilt, Height AGL, lat and
lon. The study of version 0.2 has sectors and an added map, and asks again for a position in a box.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest
from planner_helpers import (
    TOWN_SITES,
    answer,
    design,
    edit,
    load,
    loss_db,
    rows,
    snapshot,
    write_map,
    write_town,
)

RELEASED = Path(__file__).parent / "released"
pytestmark = pytest.mark.filterwarnings("ignore:simulator_error_db")  # a formula has no error


@pytest.fixture(autouse=True)
def released(folder, no_pictures, request):
    source = RELEASED.with_name(getattr(request, "param", RELEASED.name))
    shutil.copytree(source, folder, dirs_exist_ok=True)
    return source


of_both = pytest.mark.parametrize("released", ["released", "released_0.2"], indirect=True)


def test_the_waiting_ask_is_shown_again_and_the_study_goes_on(run):
    before = snapshot()
    said = run("ask")
    assert "azimuths are not used, for this study began without sectors" in said
    for path, content in before.items():  # ask.csv among them
        assert path.read_bytes().replace(b"\r\n", b"\n") == content.replace(b"\r\n", b"\n")
    for _ in range(2):
        assert "Inn" not in [row["site"] for row in answer()]  # it was marked invalid
        run("tell", "maps")
        run("ask", status=3 * len(list(Path("plan-study").glob("simulations/00002.npz"))))
    run("report")
    assert design()["n_simulations"] == 3
    assert design()["value"] >= design(RELEASED / "plan-study")["value"] - 1e-9


@of_both
def test_the_report_keeps_every_key_column_and_value(run, released):
    run("report")
    old, new = design(released / "plan-study"), design()
    del old["bsplan_version"]
    for key in ("stations", "cells"):
        for was, now in zip(old.pop(key, ()), new.get(key, ()), strict=True):
            assert {column: now[column] for column in was} == pytest.approx(was)
    for key, was in old.items():
        assert new[key] == pytest.approx(was)
    table = "plan-study/report/design.csv"
    for was, now in zip(rows(released / table), rows(table), strict=True):
        assert list(now.items())[: len(was)] == list(was.items())


@of_both
def test_the_tags_of_a_released_ask_are_told_one_by_one(run):
    if not Path("plan-study/ask-receivers.csv").exists():
        run("ask")
    first, second = answer()
    assert "earlier release" in run("status") and "out_of_date" not in design()
    run("tell", f"maps/{second['tag']}.csv")
    assert rows("plan-study/ask.csv") == [first] and design()["out_of_date"]
    assert "Saved simulation 2 of 3" in run("tell", "maps")
    run("ask", "--count", 2)
    answer()
    run("tell", "maps")
    run("report")
    assert design()["n_simulations"] == pytest.approx(2 + 2 / 3)
    assert not Path("plan-study/report/OUT-OF-DATE.txt").exists()


@of_both
@pytest.mark.parametrize("change", ["question", "mark"])
def test_a_released_report_is_marked_too(run, change):
    if change == "question":
        edit("max_power_mw = 50", "max_power_mw = 60")
    run(*(["status"] if change == "question" else ["invalid", "Mill"]))
    assert ("max_power_mw" if change == "question" else "invalid") in design()["out_of_date"]
    assert "out of date" in run("status")


def test_a_study_that_began_without_sectors_gets_them_only_when_it_says_so(run):
    assert "set sectors = true" in run("report") and "cells" not in design()
    edit('fixed = "masts.csv"', 'fixed = "masts.csv"\nsectors = true')
    run("report")
    assert design()["cells"][0]["azimuth_deg"] == 120 and design()["n_simulations"] == 1


def test_the_old_import_paths_drive_the_study():
    from bsplan.planning import exchange, exports
    from bsplan.planning.invalid import by_name
    from bsplan.planning.plan import read_plan

    plan = read_plan(Path("plan.toml"))
    study = plan.open_study()
    assert (study.n_simulations, study.asked_stations) == (1, [1, 2])
    exports.write_ask(plan, requests := exchange.waiting(plan, study))
    assert by_name(plan, requests, "Mill").tolist() == [1060, 70, 15]
    answer()
    files = exchange.match_files(["maps"], requests, 1)
    study.tell(exchange.read_maps(plan, requests, files, plan.map_options, False))
    assert len(exports.write_report(plan, study.result(), Path("out"))) == 3


def test_the_functions_of_version_0_2_take_maps_in_hand(tmp_path_factory, monkeypatch):
    from bsplan_extras.planner import exchange, exports, in_hand, map_checks, places, sites
    from bsplan_extras.planner.plan import in_plan_terms
    from bsplan_extras.planner.sources import Source

    monkeypatch.chdir(tmp_path_factory.mktemp("town"))
    receivers, plan, site = write_town(), load(), np.array(TOWN_SITES["S0"], float)
    write_map("S0.csv", site, receivers)
    assert dict(places.named_sites(plan)) == TOWN_SITES and in_hand.known_maps(plan) == {}
    assert in_plan_terms("Station 1 is lost.", plan.stations) == "Station 'station-2' is lost."
    assert exports.NO_RECEIVER == 65_535 and map_checks.MIN_PATHS_TO_JUDGE == 20
    request = exchange.Request("sim001_tx01_abcdef", plan.stations[0], site)
    assert exports.write_ask(plan, [request])[0]["site"] == "S0"

    table = plan.tables.open(section := plan.top.tables("stations")[0], "sites", 100)
    assert sites.texts(table, "name") == list(TOWN_SITES)
    listed = sites.read_sites(table, section, plan.tables, plan.terrain)
    assert {each.name: each.position for each in listed} == TOWN_SITES

    files = [map_checks.Export("S0", site, [Path("S0.csv")])]
    gain_db = map_checks.read_exports(plan, files, plan.map_options, False)
    np.testing.assert_allclose(gain_db, -loss_db(site, receivers)[None])
    map_checks.check_exports(plan, files, gain_db, "insist")
    with pytest.raises(ValueError, match=r"no path reaches.*insist"):
        map_checks.check_exports(plan, files, gain_db - np.inf, "insist")

    new = in_hand.read_new_maps(plan, [Source([Path("S0.csv")], plan.map_options)], print)
    assert places.some(sorted(in_hand.without_map(plan, new))) == "S1, S2, S3 and 4 more"
    plan.open_study().add_maps(list(new), list(new.values()))
    np.testing.assert_equal(in_hand.known_maps(plan), {TOWN_SITES["S0"]: gain_db[0]})
