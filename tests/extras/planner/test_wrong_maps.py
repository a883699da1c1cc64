"""Maps that are plausibly wrong are held back with their cause, and hard but true ones are not."""

import re
from pathlib import Path

import numpy as np
import pytest
from planner_helpers import edit, load

import bsplan
from bsplan_extras.planner import map_checks
from bsplan_extras.planner.map_checks import Export

PLAN = """\
study = { budget = 9 }
simulator = { kind = "files", quantity = "loss_db" }
receivers = { lower = [0, 0], upper = [600, 600], cell_m = 20, height_m = 1.5 }
stations = [{ lower = [0, 0], upper = [600, 600], height_m = 25 }]
"""
X, Y = (each.ravel() for each in np.meshgrid(*[np.arange(10, 600, 20)] * 2))
SITE = (200.0, 240.0, 25.0)
OTHERS = [(80.0, 500.0, 25.0), (520.0, 90.0, 25.0), (400.0, 420.0, 25.0)]


def loss_db(site):
    distance_m = np.hypot(np.hypot(X - site[0], Y - site[1]), 23.5)
    return 43 + 33 * np.log10(distance_m) + np.random.default_rng(int(site[0])).normal(0, 4, X.size)


def add(run, site, values, *flags, status=0):
    np.savetxt("map.csv", np.c_[X, Y, values], "%.1f", ",", header="x,y,loss", comments="")
    return run("add", "map.csv", "--at", *site, *flags, status=status)


@pytest.fixture(autouse=True)
def plan(folder):
    return load(PLAN)


LOSS = loss_db(SITE)
NOISE = np.random.default_rng(1).normal(size=X.size)
ALONE = {
    "one value": (0 * LOSS + 140, "constant"),
    "nearly one value": (140 + 0.3 * NOISE, "constant"),
    "far above free space": (0.3 * LOSS - 12, "free space"),
    "stopped half way": (np.where(Y > 300, 250, LOSS), "partly filled"),
    "stopped within a row": (np.where(np.arange(X.size) > 700, 250, LOSS), "partly filled"),
    "the site's side lacking": (np.where(X < 280, 250, LOSS), "partly filled"),
    "a floor in one half": (np.where(Y > 300, 200, LOSS), "partly filled"),
    "a filler in one half": (np.where(Y > 300, 100, LOSS), "partly filled"),
    "a strip lacking": (np.where(abs(X - 400) < 70, 250, LOSS), "partly filled"),
    "every other row": (np.where(Y % 40 == 10, 250, LOSS), "partly filled"),
    "shuffled": (np.random.default_rng(0).permutation(LOSS), "noise"),
    "a site 80 m away": (loss_db((280, 240)), "centred on"),
    "a site far away": (loss_db((560, 560)), "stronger away|centred on"),
    "north and south swapped": (LOSS.reshape(30, 30)[::-1].ravel(), "centred on"),
}
BESIDE_OTHERS = {
    "43 dBm left in": (LOSS - 43, "4\\d dB stronger"),
    "dBW for dBm": (LOSS + 30, "\\d dB weaker"),
    "a gain of 20 dB": (LOSS - 20, "\\d dB stronger"),
    "a tile lacking": (np.where((X > 300) & (Y > 300), 250, LOSS), "partly filled"),
    "a rounded copy": (loss_db(OTHERS[0]) + 0.04, "values equal"),
}


@pytest.mark.parametrize("kind", ALONE | BESIDE_OTHERS)
def test_a_wrong_map_is_held_back_until_the_user_insists(run, kind):
    for site in OTHERS if kind in BESIDE_OTHERS else ():
        add(run, site, loss_db(site))
    values, cause = (ALONE | BESIDE_OTHERS)[kind]
    said = add(run, SITE, values, status=2)
    assert re.search(cause, said) and "--force" in said and Path("map.csv").exists()
    assert "Added 1 map" in add(run, SITE, values, "--force")


def test_with_a_frequency_even_the_first_map_is_held_to_free_space(run):
    edit('"loss_db"', '"loss_db", frequency_hz = 3.5e9')
    assert "free space allows at 3500 MHz" in add(run, SITE, LOSS - 43, status=2)
    add(run, SITE, LOSS)
    edit("3.5e9", "3500")
    assert "in Hz" in run("status", status=2)


def test_the_odd_one_of_a_first_batch_is_the_one_held_back(plan):
    maps = {Export("", np.array(site), [Path(f"{site}")]): -loss_db(site) for site in OTHERS}
    odd = Export("", np.array(SITE), [Path("odd")])
    assert list(map_checks.doubts(plan, maps | {odd: 43 - LOSS}, [], (), "insist")) == [odd]


DISTANCE_M = np.hypot(X - SITE[0], Y - SITE[1])


@pytest.mark.parametrize(
    "values",
    [
        np.where(DISTANCE_M > 250, 250, LOSS),
        np.minimum(LOSS, 120),
        LOSS.round(),
        np.where((abs(X - SITE[0]) < 25) | (abs(Y - SITE[1]) < 25), LOSS, 250),
        np.where(NOISE > -0.5, 250, LOSS),
        np.where(DISTANCE_M < 40, LOSS, np.where(DISTANCE_M < 150, LOSS + 25, 250)),
    ],
    ids=["a radius", "a floor", "whole dB", "a crossroads", "a survey", "a yard"],
)
def test_a_hard_but_true_map_passes(run, values):
    for site in OTHERS:
        add(run, site, loss_db(site))
    add(run, SITE, values)


@pytest.mark.parametrize("error_db", [0, 6])
def test_the_papers_channel_passes_though_it_has_no_loss_at_1_m(plan, error_db):
    channel = bsplan.ShadowedChannel(plan.scenario, seed=7, error_db=error_db)
    sites = np.random.default_rng(7).uniform((0, 0, 2), (600, 600, 30), (12, 3))
    maps = {Export("", site, [Path("map")]): channel([site])[0] for site in sites}
    assert map_checks.doubts(plan, maps, [], (), "insist") == {}
