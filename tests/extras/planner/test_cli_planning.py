"""The planner's commands, with a formula here playing the outside simulator."""

import csv
import io
import json
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread
from planner_helpers import edit, position, rows

from bsplan import ShadowedChannel, cli
from bsplan_extras.planner import progress
from bsplan_extras.planner.plan import read_plan

ORIGIN = np.array([691_000.0, 5_334_000.0, 0.0])
PLAN = """\
[study]
budget = 3
method = "random"
[simulator]
kind = "files"
quantity = "loss_db"
[receivers]
lower = [691000, 5334000]
upper = [691400, 5334300]
cell_m = 25
height_m = 1.5
[radio]
max_power_mw = 100
[[stations]]
name = "Mast"
fixed = [691030, 5334270, 30]
[[stations]]
name = "roof"
sites = "sites.csv"
[[stations]]
name = "pole"
lower = [691300, 5334000]
upper = [691400, 5334080]
height_m = 8
"""
SITES = {
    "=1+1": (691040.125, 5334030.5, 20.0),
    "@Mühle, $a^$": (691120.0, 5334060.0, 25.0),
    "-東京": (691080.0, 5334110.0, 18.0),
}


def loss_db(tx, receivers):
    """Uneven in x and y, so that a map read in another order would show."""
    x, y, _ = (receivers - ORIGIN).T
    distance_m = np.linalg.norm(receivers - tx, axis=1)
    return 40 + 35 * np.log10(distance_m) + 3 * np.sin(x / 40) + y / 100


def write_csv(stem, tx, receivers, loss):
    lines = [f"{x};{y};{value}" for (x, y, _), value in zip(receivers, loss, strict=True)]
    content = "\r\n".join(["Export", "X (m);Y (m);Path loss (dB)", *lines[::-1], ""])
    Path(f"{stem}.csv").write_bytes(content.replace(".", ",").encode("utf-16"))


def write_npy(stem, tx, receivers, loss):
    np.save(f"{stem}.npy", 10 ** (-loss / 10).reshape(12, 16))


def write_p2m(stem, tx, receivers, loss):
    distance_m = np.linalg.norm(receivers - tx, axis=1)
    values = np.column_stack([np.arange(len(loss)) + 1, receivers, distance_m, 30 - loss])
    header = "X(m), Y(m), Z(m), Distance(m), Power (dBm)"
    np.savetxt(f"{stem}.power.t001_01.r002.p2m", values, "%.9E", header=header, newline="\r\n")


def write_winprop(stem, tx, receivers, loss):
    header = "ANTENNA 1\tLOCATION\t{} {} {}\nANTENNA 1\tPOWER\t10 W\nBEGIN_DATA".format(*tx)
    values = np.column_stack([receivers, 40 - loss])[np.lexsort(receivers.T[::-1])]
    np.savetxt(f"{stem}.txt", values, "%.5f", header=header, footer="END_DATA", comments="")


def simulate(write=write_csv, study="plan-study"):
    """Answer ask.csv with files in maps/, and return its rows."""
    Path("maps").mkdir(exist_ok=True)
    receivers = np.array([position(row) for row in rows(f"{study}/ask-receivers.csv")])
    asked = rows(f"{study}/ask.csv")
    for row in asked:
        write(f"maps/{row['tag']}", position(row), receivers, loss_db(position(row), receivers))
    return asked


def n_told():
    return len(list(Path("plan-study/simulations").glob("*.npz")))


@pytest.fixture(autouse=True)
def plan(folder):
    Path("plan.toml").write_text(PLAN)
    with Path("sites.csv").open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([("name", "x", "y", "z"), *((n, *p) for n, p in SITES.items())])


@pytest.mark.parametrize(
    ("write", "quantity"),
    [
        (write_csv, '"loss_db"'),
        (write_npy, '"gain_linear"'),
        (write_p2m, '"power_dbm"\ntx_power_dbm = 30'),
        (write_winprop, '"power_dbm"'),
    ],
    ids=["csv", "npy", "p2m", "winprop"],
)
def test_ask_tell_and_report(write, quantity, run, no_pictures):
    def bsplan(command, plan, *arguments):
        if write is not write_csv:  # one real process for each command is slow
            return run(command, *arguments)
        arguments = (command, plan, *arguments)
        program = shutil.which("bsplan", path=Path(sys.executable).parent) or "bsplan"
        done = subprocess.run([program, *arguments], capture_output=True)
        assert (done.returncode, done.stderr) == (0, b"")

    edit('"loss_db"', quantity)
    bsplan("ask", "plan.toml")
    asked = simulate(write)
    bsplan("tell", "plan.toml", *map(str, sorted(Path("maps").iterdir(), reverse=True)))
    bsplan("report", "plan.toml")

    design = json.loads(Path("plan-study/report/design.json").read_text())
    stations, service = design["stations"], rows("plan-study/report/service.csv")
    assert [s["station"] for s in stations] == ["Mast", "roof", "pole"]
    assert tuple(position(stations[1])) == SITES[stations[1]["site"]]
    for station, row in zip(stations, asked, strict=True):
        np.testing.assert_allclose(position(station), position(row), rtol=0, atol=5e-4)
    receivers = np.array([position(row) for row in service])
    mw = np.array([s["power_mw"] * 10 ** (-loss_db(position(s), receivers) / 10) for s in stations])
    sinr = mw / (mw.sum(axis=0) - mw + 10**-17.4 * 20e6)
    assert design["value"] == pytest.approx(20 * np.log2(1 + sinr).sum(axis=0).mean(), rel=1e-4)
    assert [row["station"] for row in service] == [
        stations[i]["station"] for i in mw.argmax(axis=0)
    ]
    sinr_db = [float(row["sinr_db"]) for row in service]
    np.testing.assert_allclose(sinr_db, 10 * np.log10(sinr.max(axis=0)), atol=0.01)
    for name in ("maps", "convergence") if write is write_csv else ():
        assert imread(f"plan-study/report/{name}.png").std() > 0.05


def test_asking_again_changes_nothing_and_a_raised_budget_goes_on(run):
    asked = []
    for _ in range(3):
        assert run("ask") == run("ask")
        asked += simulate()
        run("tell", "maps")  # which holds the earlier files too
        assert not Path("plan-study/ask.csv").exists()
    assert [row["station"] for row in asked].count("Mast") == 1
    assert len({tuple(position(row)) for row in asked}) == len(asked)
    assert "budget of 3 is spent" in run("ask", status=3)
    edit("budget = 3", "budget = 4")
    assert "Simulation 4 of 4" in run("ask")


def test_files_told_twice_do_no_harm_and_an_old_one_under_a_new_tag_is_refused(run):
    assert "no study" in run("tell", "maps", status=2)
    run("ask")
    simulate()
    run("tell", "maps")
    assert "Nothing is waiting" in run("tell", *Path("maps").iterdir())
    run("ask")
    assert "3 maps had been told before" in run("tell", "maps")
    old = next(Path("maps").glob("sim001_tx03*"))
    pole = simulate()[-1]["tag"]
    shutil.copy(old, f"maps/{pole}.csv")
    assert re.search("values equal the map of .* in simulation 1", run("tell", "maps", status=2))
    assert n_told() == 1


def test_files_need_their_tags(run):
    run("ask")
    tags = [row["tag"] for row in simulate()]
    Path(f"maps/{tags[0]}.csv").rename("1.csv")
    assert "does not say which map" in run("tell", "1.csv", "maps", status=2)
    assert [row["tag"] for row in rows("plan-study/ask.csv")] == tags[:1]
    shutil.copy(f"maps/{tags[2]}.csv", f"{tags[0]} (older).csv")
    assert "must be parts of one map" in run("tell", ".", f"{tags[0]}=1.csv", status=2)
    assert "Saved simulation 1 of 3" in run("tell", "maps", f"{tags[0]}=1.csv")


def test_swapped_files_are_refused_unless_forced(run):
    run("ask")
    a, _, b = (row["tag"] for row in simulate())
    swapped = (f"{a}=maps/{b}.csv", f"{b}=maps/{a}.csv", *Path("maps").glob("*tx02*"))
    assert f"looks like the map of {b}" in run("tell", *swapped, status=2)
    assert n_told() == 0
    run("tell", *swapped, "--force")


def test_an_array_upside_down_is_refused(run):
    run("ask")
    mast = Path(f"maps/{simulate(write_npy)[0]['tag']}.npy")
    np.save(mast, np.load(mast)[::-1, ::-1])
    assert "stronger away from" in run("tell", "maps", "--quantity", "gain_linear", status=2)


def test_every_faulty_file_is_named_and_the_good_one_is_taken(run):
    run("ask")
    tags = [row["tag"] for row in simulate()]
    for tag in tags[1:]:
        Path(f"maps/{tag}.csv").write_bytes(Path(f"maps/{tag}.csv").read_bytes()[:2000])
    said = run("tell", "maps", status=2)
    assert [tag in said.partition("held back")[2] for tag in tags] == [False, True, True]
    assert [row["tag"] for row in simulate()] == tags[1:]
    assert 'quantity="loss_db"' in run("tell", "maps", "--quantity", "gain_db", status=2)
    run("tell", "maps")
    assert n_told() == 1


def test_a_changed_simulator_is_refused_once_it_has_made_maps(run):
    edit('"loss_db"', '"gain_db"\nlabel = "3.5 GHz"')
    run("ask")
    simulate()
    edit('"gain_db"', '"loss_db"')  # nothing is stored yet, so this may change
    run("tell", "maps")
    edit("3.5 GHz", "28 GHz")
    assert "label was '3.5 GHz' and is now '28 GHz'" in run("ask", status=2)
    edit('"28 GHz"', '"3.5 GHz"\ntolerance_m = 2')
    edit('"roof"', '"renamed"')
    run("ask")
    edit("cell_m = 25", "cell_m = 20")
    assert "receivers" in run("ask", status=2)


def test_a_new_study_does_not_take_the_files_of_another_label(run):
    run("ask")
    simulate()
    edit('"loss_db"', '"loss_db"\nlabel = "28 GHz"')
    edit("budget = 3", 'budget = 3\nfolder = "second"')
    run("ask")
    assert "another study or [simulator] label" in run("tell", "maps", status=2)


def test_a_failing_simulator_loses_nothing(run, no_pictures, monkeypatch):
    working, calls = ShadowedChannel.__call__, []

    def failing_once(channel, positions):
        calls.append(positions)
        if len(calls) == 2:
            raise RuntimeError("the device was lost")
        return working(channel, positions)

    monkeypatch.setattr(ShadowedChannel, "__call__", failing_once)
    edit('"files"\nquantity = "loss_db"', '"builtin"')
    assert "Simulation 2 failed" in run("plan", status=2)
    run("plan")
    assert (n_told(), len(calls)) == (3, 4) and np.array_equal(calls[1], calls[2])


def test_each_kind_of_simulator_has_its_commands_and_its_own_study(run, no_pictures):
    assert "bsplan ask" in run("plan", status=2)
    edit('"files"\nquantity = "loss_db"', '"builtin"')
    assert "bsplan plan" in run("ask", status=2)
    assert "3/3" in run("plan")
    edit('"builtin"', '"builtin"\nshadowing_db = 6')  # the default, now written out
    run("report")
    edit("shadowing_db = 6", "shadowing_db = 8")
    assert "shadowing_db was 6.0 and is now 8" in run("plan", status=2)
    edit('"builtin"\nshadowing_db = 8', '"files"\nquantity = "gain_db"')
    assert "kind was 'builtin'" in run("ask", status=2)


def test_an_invalid_site_is_replaced_and_never_asked_for_again(run):
    run("ask")
    mast, roof, pole = simulate()
    run("invalid", roof["site"])
    after = simulate()
    assert (after[0], after[2]) == (mast, pole) and after[1]["site"] != roof["site"]
    run("invalid", pole["tag"])
    assert simulate()[2]["tag"] != pole["tag"]
    assert run("tell", "maps").count("its site was marked invalid") == 2
    for _ in range(2):
        run("ask")
        assert roof["site"] not in [row["site"] for row in simulate()]
        run("tell", "maps")


def test_a_position_marked_invalid_leaves_the_design(run, no_pictures):
    def pole():
        run("report", "--out", "out")
        return rows("out/design.csv")[2]

    for _ in range(2):
        run("ask")
        simulate()
        run("tell", "maps")
    before = pole()
    run("invalid", "--at", before["x_m"], before["y_m"])
    assert pole()["x_m"] != before["x_m"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["mast"], "Did you mean 'Mast'"),
        (["Mast"], "Nothing was marked. Station 'Mast' is fixed"),
        (["--at", 5334040, 691350], "No station can stand"),
        (["--at", 691350], "X Y"),
        ([], "either"),
    ],
)
def test_a_slip_marks_nothing(run, arguments, cause):
    run("ask")
    state = Path("plan-study/state.json").read_bytes()
    assert cause in run("invalid", *arguments, status=2)
    assert Path("plan-study/state.json").read_bytes() == state


def test_names_stay_text_and_a_design_can_be_read_back(run, no_pictures):
    edit('name = "roof"', 'name = "roof"\ncount = 3')
    run("ask")
    assert {row["site"] for row in simulate()[1:4]} == {f"'{name}" for name in SITES}
    run("tell", "maps")
    run("report", "--out", "out")
    assert {row["site"] for row in rows("out/design.csv")[1:4]} == {f"'{name}" for name in SITES}

    edit('"sites.csv"', '"out/design.csv"')
    edit("budget = 3", 'budget = 3\nfolder = "second"')
    sites = read_plan(Path("plan.toml")).stations[1].site_names
    assert {sites[site] for site in SITES.values()} == set(SITES)


def test_the_example_overwrites_no_edited_file(capsys):
    assert cli.main(["example", "."]) == 2
    assert Path("plan.toml").read_text() == PLAN and not Path("demand.csv").exists()
    assert "would be overwritten" in capsys.readouterr().err


def test_a_map_may_be_split_over_files_with_sidecars_beside_them(run):
    run("ask")
    tag = simulate()[0]["tag"]
    whole = Path(f"maps/{tag}.csv")
    _, header, *lines = whole.read_text("utf-16").splitlines()
    whole.unlink()
    Path(f"maps/{tag}.north.csv").write_text("\n".join([header, *lines[:70], ""]))
    Path(f"maps/{tag}.north.prj").write_text("not a map")
    assert "does not cover" in run("tell", "maps", status=2)
    Path(f"maps/{tag}.south.csv").write_text("\n".join([header, *lines[70:], ""]))
    run("tell", *Path("maps").iterdir())
    receivers = read_plan(Path("plan.toml")).scenario.receivers
    told = np.load("plan-study/simulations/00000.npz")["gain_db"][0]
    np.testing.assert_allclose(told, -loss_db(np.array([691030, 5334270, 30]), receivers))


@pytest.mark.parametrize("is_reversed", [False, True])
def test_a_measured_map_is_judged_by_its_stated_values(run, is_reversed):
    """The mast was measured only in the far corner, which is where the pole stands."""

    def write_measured(stem, tx, receivers, loss):
        if "tx01" in stem:
            is_far = np.linalg.norm(receivers - tx, axis=1) > 280
            loss = np.where(is_far, 250 - loss if is_reversed else loss, np.nan)
        write_csv(stem, tx, receivers, loss)

    edit('"loss_db"', '"loss_db"\nmissing = "no_path"')
    run("ask")
    simulate(write_measured)
    said = run("tell", "maps", status=2 * is_reversed)
    assert ("stronger away" in said) == is_reversed


def test_a_station_that_reaches_nobody_gets_advice_that_works(run, no_pictures):
    def write_blank(stem, tx, receivers, loss):
        write_csv(stem, tx, receivers, loss if "tx03" in stem else loss + np.inf)

    run("ask")
    mast, roof, _ = simulate(write_blank)
    said = run("tell", "maps", status=2)
    assert f"invalid plan.toml {roof['tag']}" in said and f"plan.toml {mast['tag']}" not in said
    run("invalid", roof["tag"])
    simulate(write_blank)
    run("tell", "maps", "--force")
    said = run("report")
    assert "1 of 3 stations on" in said and "Mast reaches no receiver" in said
    design = rows("plan-study/report/design.csv")
    assert [(row["on"], float(row["power_mw"]) > 0) for row in design] == [
        ("no", False),
        ("no", False),
        ("yes", True),
    ]


@pytest.mark.parametrize("method", ["random", "reuse"])
def test_each_station_keeps_to_its_power_bounds(run, no_pictures, method):
    edit('"files"\nquantity = "loss_db"', '"builtin"')
    edit('"random"', f'"{method}"')
    edit("max_power_mw = 100", "max_power_mw = [1, 100, 3]\nmin_power_mw = 2")
    edit('name = "Mast"', 'name = "Mast"\nmax_power_mw = 4000\nmin_power_mw = 4000')
    assert "optimistic" in run("plan", "--quiet")
    mast, roof, pole = (float(row["power_mw"]) for row in rows("plan-study/report/design.csv"))
    assert mast == 4000 and 2 <= roof <= 100 and 2 <= pole <= 3


def test_a_simulator_key_that_an_older_record_lacks_is_compared_too(run, no_pictures):
    edit('"files"\nquantity = "loss_db"', '"builtin"\nerror_db = 3')
    run("plan", "--quiet")
    assert "error_repeats" not in Path("plan-study/simulator.json").read_text()
    edit("error_db = 3", "error_db = 3\nerror_repeats = true")
    assert "error_repeats was None and is now True" in run("plan", status=2)


@pytest.mark.parametrize("is_terminal", [True, False])
def test_long_work_shows_a_clock_on_a_terminal_only(monkeypatch, is_terminal):
    screen = io.StringIO()
    screen.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(progress, "DELAY_S", 0.02)
    with progress.working("Choosing"):
        for _ in range(500 if is_terminal else 30):
            if screen.getvalue():
                break
            time.sleep(0.01)
    assert ("Choosing: 00:0" in screen.getvalue()) == is_terminal
