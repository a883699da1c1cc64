"""How often `bsplan tell` holds back a true map, and how often a wrong one.

    python benchmarks/wrong_maps.py [--ottawa FOLDER] [--sionna] [MAPS.npz ...]

FOLDER holds Ottawa_02 and Ottawa_06, the Wireless InSite maps in the repository
uiano/ABS_placement_via_propagation_maps (Romero, Viet and Shrestha, MIT licence). An .npz file has
`receivers`, `positions` and `gain_db`. The paper's channel is always among the sets.
"""

import argparse
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

import bsplan
from bsplan.checks import NO_PATH_DB, Array
from bsplan.methods.maps import Map
from bsplan_extras.planner.map_checks import Export, doubts
from bsplan_extras.planner.plan import Plan, read_plan
from bsplan_extras.sionna.simulator import CITIES

MapSet = tuple[str, Array, Array, Array]  # a name, the receivers, the positions and their maps
N_SPOILT = 20  # maps of each set, for each way of spoiling them
SIONNA_HZ = 3.5e9


def paper() -> Iterator[MapSet]:
    scenario = bsplan.Scenario.paper(1)
    for seed, error_db in ((100, 0), (101, 0), (102, 6)):
        channel = bsplan.ShadowedChannel(scenario, seed=seed, error_db=error_db)
        positions = np.random.default_rng(seed).uniform(*scenario.footprint, (20, 2))
        yield "paper", scenario.receivers, positions, channel(positions)


def ottawa(folder: Path) -> Iterator[MapSet]:
    for run in (folder / "Ottawa_02", folder / "Ottawa_06"):
        positions, tables = [], []
        for height_m in (40, 60, 80):
            sites = np.loadtxt(run / f"fly_grid_{height_m}_height_locations.txt")[:, 1:4]
            for number, site in enumerate(sites, 1):
                name = f"ch_gain_height_{height_m}_fly_grid_{number}.txt"
                positions.append(site)
                tables.append(np.loadtxt(run / "ch_gains" / name))
        gain_db = np.array([table[:, 5] for table in tables])
        yield "ottawa", tables[0][:, 1:4], np.array(positions), gain_db


def sionna() -> Iterator[MapSet]:
    """Six roofs and six streets of each city, with solid buildings and with transparent ones."""
    for city in CITIES:
        for is_solid in (True, False):
            tracer = bsplan.SionnaSimulator(
                city,
                lower=(-160, -240),
                upper=(240, 160),
                cell_m=10,
                n_rays=200_000,
                refraction=not is_solid,
                diffraction=is_solid,
            )
            streets = np.random.default_rng(200).choice(tracer.receivers, 6, replace=False)
            positions = np.vstack([tracer.rooftop_sites(6), streets + np.array([1, 1, 4.5])])
            yield "sionna", tracer.receivers, positions, tracer(positions)


def plan_of(receivers: Array, frequency_hz: float | None) -> Plan:
    with tempfile.TemporaryDirectory() as name:
        header = ",".join("xyz"[: receivers.shape[1]])
        np.savetxt(Path(name, "rx.csv"), receivers, "%.4f", ",", header=header, comments="")
        frequency = f", frequency_hz = {frequency_hz}" if frequency_hz else ""
        Path(name, "plan.toml").write_text(
            'study = { budget = 1 }\nreceivers = { file = "rx.csv" }\n'
            f'simulator = {{ kind = "files", quantity = "gain_db"{frequency} }}\n'
            f"stations = [{{ fixed = {receivers[-1].tolist()} }}]\n"
        )
        return read_plan(Path(name))


def judge(plan: Plan, new: list[Map], stored: list[Map]) -> list[str]:
    told = {Export("", each.position, [Path(each.origin)]): each.gain_db for each in new}
    return list(doubts(plan, told, stored, (), "insist").values())


def false_alarms(plan: Plan, maps: list[Map], rng: np.random.Generator) -> list[str]:
    """Each map is told first, and after 1, 3 and 10 others; in a batch of five, and with all."""
    found = judge(plan, maps, [])
    order = [maps[index] for index in rng.permutation(len(maps))]
    for start in range(0, len(maps), 5):
        found += judge(plan, order[start : start + 5], [])
    for index, each in enumerate(order):
        others = order[index + 1 :] + order[:index]
        for count in (0, 1, 3, 10):
            found += judge(plan, [each], others[:count])
    return found


def spoilers(receivers: Array, rng: np.random.Generator) -> dict[str, Callable[..., Array]]:
    """Each takes the true map and another site's."""
    y_m = receivers[:, 1]
    return {
        "constant": lambda own, _: np.full_like(own, -120),
        "+43 dB": lambda own, _: own + 43,
        "-30 dB": lambda own, _: own - 30,
        "+20 dB": lambda own, _: own + 20,
        "half filled": lambda own, _: np.where(y_m > np.median(y_m), -np.inf, own),
        "shuffled": lambda own, _: rng.permutation(own),
        "another site's": lambda _, other: other,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path)
    parser.add_argument("--ottawa", type=Path)
    parser.add_argument("--sionna", action="store_true")
    arguments = parser.parse_args()
    sets = [*paper(), *(ottawa(arguments.ottawa) if arguments.ottawa else ())]
    sets += sionna() if arguments.sionna else ()
    for path in arguments.files:
        with np.load(path) as held:
            sets.append((path.stem, held["receivers"], held["positions"], held["gain_db"]))

    rng, totals = np.random.default_rng(0), dict[str, dict[str, list[bool]]]()
    for name, receivers, positions, gain_db in sets:
        plan = plan_of(receivers, SIONNA_HZ if name == "sionna" else None)
        gain_db = np.where(gain_db > NO_PATH_DB, gain_db, -np.inf)
        maps = [
            Map(position, row.astype(float), origin=f"{name}-{number}")
            for number, (position, row) in enumerate(zip(positions, gain_db, strict=True))
            if np.isfinite(row).any()
        ]
        alarms = {text.partition(":")[0]: text for text in false_alarms(plan, maps, rng)}
        print(*alarms.values(), sep="\n", end="\n" * bool(alarms))
        total = totals.setdefault(name, {})
        total.setdefault("true", []).extend(each.origin in alarms for each in maps)
        for kind, spoil in spoilers(receivers, rng).items():
            for _ in range(N_SPOILT):
                own, other, *stored = (maps[i] for i in rng.choice(len(maps), 5, replace=False))
                wrong = Map(own.position, spoil(own.gain_db, other.gain_db))
                total.setdefault(kind, []).append(bool(judge(plan, [wrong], stored)))
    print("Maps held back. A wrong one is told singly, after three true ones.")
    for name, total in totals.items():
        print(name, *(f"{kind}: {sum(v)} of {len(v)}" for kind, v in total.items()), sep="\n  ")


if __name__ == "__main__":
    main()
