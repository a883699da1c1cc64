"""A plan.toml, read into a scenario, an objective and a simulator."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from bsplan import checks
from bsplan.checks import Array, StationError
from bsplan.methods import METHODS
from bsplan.methods.settings import Settings
from bsplan.radio.ground import Ground
from bsplan.radio.objectives import OBJECTIVES, Objective
from bsplan.radio.regions import Sites
from bsplan.radio.scenario import Scenario
from bsplan.simulators.shadowed import ShadowedChannel
from bsplan.storage import check_format
from bsplan.study.log import Log
from bsplan.study.records import OtherQuestion, OtherReceivers
from bsplan.study.study import Simulator, Study
from bsplan_extras.io.coordinates.crs import Projection
from bsplan_extras.io.coordinates.points import show
from bsplan_extras.maps.roofs import Roofs
from bsplan_extras.planner import costs
from bsplan_extras.planner.areas import AREA_KEYS, is_shaped, read_polygon, read_region
from bsplan_extras.planner.cells import POWER_KEYS, read_powers
from bsplan_extras.planner.frame import Frame, keep_with_study
from bsplan_extras.planner.receivers import read_city, read_receivers, read_weights
from bsplan_extras.planner.rsrp import rsrp_offset_db
from bsplan_extras.planner.sections import Section, read_toml
from bsplan_extras.planner.simulator import identity, keep_to_one_simulator, read_simulator
from bsplan_extras.planner.sources import MAP_KEYS, Source, read_source
from bsplan_extras.planner.stations import STATION_KEYS, Station, StationReader
from bsplan_extras.planner.stations import in_plan_terms as in_plan_terms
from bsplan_extras.planner.tables import TABLE_KEYS, Notes, Tables
from bsplan_extras.planner.terrain import SURFACES, Terrain

FORMAT_VERSION = 1
MAX_BUDGET = 10_000
MAX_WORKERS = 256
MAX_EXCLUDED = 10_000

_LEVELS = ("threshold_dbm", "threshold_rsrp_dbm")
_KEYS = {
    "study": (
        *("budget", "method", "seed", "folder", "retries", "engine", "kernel"),
        *("workers", "simulator_error_db", "use_roofs"),
    ),
    "receivers": (*AREA_KEYS, "cell_m", "file", "height_m", *TABLE_KEYS),
    "radio": (*POWER_KEYS, "bandwidth_hz", "noise_dbm_per_hz", "subcarrier_spacing_hz"),
    "objective": (
        *("name", "threshold_db", *_LEVELS, "target", "max_cost", "cost_unit"),
        *("weights", "default_weight", "band", *TABLE_KEYS),
    ),
    "terrain": SURFACES,
}
_LIST_KEYS = {"stations": STATION_KEYS, "excluded": (*AREA_KEYS, "layer"), "maps": MAP_KEYS}
_DEFAULT_POWER_MW = {"max_power_mw": 10.0, "min_power_mw": 0.0}


@dataclass(frozen=True)
class Plan:
    """What a plan.toml states.

    Attributes:
        simulator: None if the maps come as files, which `read_map(**map_options)` then reads.
        provenance: what decides the maps' values. It is empty if the plan has no [simulator].
        notes: what had to be assumed while reading.
        projection: the system of the plan's metres, if it has one.
        terrain: the elevations of the ground and the roofs, as far as they are known.
        sources: where the maps from earlier work are.
        north: what its azimuths count from: "true" north, or the "grid", which is the y axis.
        columns: for each of its tables, the heading of the column that was taken for each role.
        was_started: whether its study existed when the plan was read.
        frequency_hz: that of the maps, if the plan states it.
        top, tables: the file itself, and the reader of its tables.
        asks_cost: whether it has a target or a sum, or seeks the cheapest best signal coverage.
        cost_unit: what its costs count in, if it says so.
        rsrp_offset_db: what to add to an RSRP to get the power received in the whole band.
        shows_rsrp: whether it gives its threshold as an RSRP.
        roofs: the prior of its study, if it has one.
    """

    path: Path
    folder: Path
    budget: int
    retries: int
    study_options: dict[str, Any]
    scenario: Scenario
    objective: Objective
    stations: list[Station]
    simulator: Simulator | None
    map_options: dict[str, Any]
    provenance: dict[str, Any]
    notes: list[str]
    projection: Projection | None = None
    terrain: Terrain | None = None
    sources: list[Source] = field(default_factory=list)
    north: str = "grid"
    columns: dict[str, dict[str, str]] = field(default_factory=dict)
    workers: int = 1
    was_started: bool = False
    frequency_hz: float | None = None
    top: Any = None
    tables: Any = None
    asks_cost: bool = False
    cost_unit: str = ""
    rsrp_offset_db: float = 0.0
    shows_rsrp: bool = False
    roofs: Roofs | None = None

    @cached_property
    def has_costs(self) -> bool:
        """Without any, a design costs as much as it has new sites."""
        return any(_cost(station) is not None for station in self.stations)

    def is_existing(self, station: int) -> bool:
        return self.scenario.is_fixed(station) and not _cost(self.stations[station])

    @property
    def is_started(self) -> bool:
        return self.was_started or Study.read(self.folder) is not None

    @property
    def report_folder(self) -> Path:
        return self.folder / "report"

    @property
    def has_sectors(self) -> bool:
        return "antennas" in self.study_options

    @property
    def has_first_antennas(self) -> bool:
        """Whether the antennas are those that the study began with, and no map was retracted."""
        log = Study.read(self.folder)
        if log is None or log.retracted_maps:
            return False
        return bool(
            log.first_question.get("antennas") == self.open_study().question.get("antennas")
        )

    @cached_property
    def named_sites(self) -> list[tuple[str, tuple[float, ...]]]:
        """Each (name, position) once. A fixed station's own name counts as one of its site."""
        lists = {station.region: station.site_names for station in self.stations}  # some share one
        found = [(name, site) for names in lists.values() for site, name in names.items() if name]
        for index, station in enumerate(self.stations):
            if self.scenario.is_fixed(index):
                found.append((station.name, tuple(station.region.lower.tolist())))
        return list(dict.fromkeys(found))

    @cached_property
    def _name_of_site(self) -> dict[tuple[float, ...], str]:
        return {site: name for name, site in reversed(self.named_sites)}

    def site_at(self, position: Array) -> str:
        return self._name_of_site.get(tuple(position.tolist()), "")

    def name_at(self, position: Array) -> str:
        return self.site_at(position) or show(position)

    def naming(self, error: ValueError) -> str:
        return _naming(error, self.stations)

    def open_study(self) -> Study:
        """Start or resume the study. One with other receivers or another simulator is refused."""
        options = dict(self.study_options)
        if self.roofs:
            options["prior"] = self.roofs
        try:
            study = Study(self.scenario, path=self.folder, objective=self.objective, **options)
        except OtherQuestion as error:
            raise ValueError(
                f"The study in {self.folder} began with another question: "
                f"{'; '.join(error.differences)}. The method {self.study_options['method']!r} "
                'cannot change it. Undo the change, or set method = "reuse" to go on with the same '
                "maps. For this method to keep them, set a new folder in [study], and run: "
                f"bsplan add {self.path} {self.folder}"
            ) from None
        except OtherReceivers:
            raise ValueError(
                f"The maps in {self.folder} are for other receivers, or only they or the plan's "
                "stations have heights. Undo the change, or set a new folder in [study]."
            ) from None
        except StationError as error:
            raise ValueError(self.naming(error)) from None
        if self.provenance:
            keep_to_one_simulator(study, self.folder, self.provenance)
        keep_with_study(self.folder, self.projection)
        return study


def read_plan(path: Path) -> Plan:
    top = read_toml(path / "plan.toml" if path.is_dir() else path)
    path = top.text.path
    check_format(path, top.integer("format_version", FORMAT_VERSION, 1, 10**6), FORMAT_VERSION)
    top.allow(
        [
            "format_version",
            "encoding",
            "crs",
            "north",
            "simulator",
            "measurements",
            *_KEYS,
            *_LIST_KEYS,
        ]
    )
    study, area, radio, objective, land = (top.table(n).allow(keys) for n, keys in _KEYS.items())
    for name, keys in _LIST_KEYS.items():
        for section in top.tables(name):
            section.allow(keys)
    simulation, only_maps = (
        top.table("simulator"),
        "simulator" not in top and bool(top.tables("maps")),
    )
    budget = study.integer("budget", 1 if only_maps else None, 1, MAX_BUDGET)
    study_options, folder = _study_options(study), study.path("folder", f"{path.stem}-study")
    kind, options = (None, {}) if only_maps else read_simulator(simulation, folder)

    notes = Notes()
    tables = Tables(Frame(top, folder, notes, may_choose=kind != "sionna"), notes, _encoding(top))
    log = tables.frame.log
    if top.text.guessed:
        notes(f"{path}: it is not Unicode, so its encoding was guessed. Save it as UTF-8.")
    outline = read_polygon(area, tables) if is_shaped(area) and "file" not in area else None
    city = read_city(simulation, area, options, outline) if kind == "sionna" else None
    terrain = Terrain(land, tables, city, bool(log and (log.maps or log.retracted_maps)))
    receivers = (
        city.receivers
        if city
        else read_receivers(area, tables, terrain, outline, "weights" in objective)
    )
    tables.frame.set_receivers(receivers)
    why_isotropic = _why_isotropic(study_options["method"], log)
    study_options |= (limits := costs.read_limits(objective, study_options["method"]))
    asks_cost = study_options["method"] == "reuse" and costs.asks_cost(objective)
    reader = StationReader(tables, terrain, city, why_isotropic, asks_cost, bool(limits))
    stations = reader.read(top)
    scenario = _scenario(top, radio, tables, receivers, stations)
    if asks_cost:
        _note_costs(scenario, stations, notes)
    key = "subcarrier_spacing_hz"
    spacing_hz = radio.number(key, at_least=1e3) if key in radio else None
    offset_db = rsrp_offset_db(scenario.bandwidth_hz, spacing_hz)
    if any(station.sectors for station in stations):
        _check_sectors(study, study_options["method"])
        study_options["antennas"] = [station.sectors for station in stations]
    frequency_hz = _frequency_hz(simulation, options)
    wants_roofs = study.flag("use_roofs", True) and study_options["method"] == "reuse"
    simulator: Simulator | None = city
    if kind == "builtin":
        with simulation.blamed():
            simulator = ShadowedChannel(scenario, **options)
    map_options = options if kind == "files" else {}
    return Plan(
        path=path,
        folder=folder,
        budget=budget,
        retries=study.integer("retries", 0, 0, 100),
        study_options=study_options,
        scenario=scenario,
        objective=_objective(
            objective, read_weights(objective, tables, receivers, outline), offset_db
        ),
        stations=stations,
        simulator=simulator,
        map_options=map_options,
        provenance=identity(simulation, kind, options) if kind else {},
        notes=notes.messages,
        north=tables.frame.north,
        columns=notes.columns,
        projection=tables.frame.projection,
        terrain=terrain,
        sources=[read_source(each, tables.frame, map_options) for each in top.tables("maps")],
        was_started=log is not None,
        workers=study.integer("workers", 1, 1, MAX_WORKERS),
        frequency_hz=frequency_hz,
        top=top,
        tables=tables,
        asks_cost=asks_cost,
        cost_unit=costs.cost_unit(objective, tables),
        rsrp_offset_db=offset_db,
        shows_rsrp="threshold_rsrp_dbm" in objective,
        roofs=terrain.roofs(scenario, frequency_hz) if wants_roofs else None,
    )


def _cost(station: Station) -> float | None:
    """The most that the station can cost, if the plan says."""
    if not isinstance(region := station.region, Sites):
        return region.cost
    return None if region.costs is None else float(region.costs.max())


def _note_costs(scenario: Scenario, stations: list[Station], note: Notes) -> None:
    new = [(n, s) for n, s in enumerate(stations) if not scenario.is_fixed(n) or _cost(s)]
    if 0 < len(unpriced := [s.name for _, s in new if _cost(s) is None]) < len(new):
        note(f"{unpriced[0]} has no cost, so it costs 1. Set cost in its [[stations]] table.")
    least_mw = np.broadcast_to(scenario.min_power_mw, len(stations))
    if forced := [s.name for n, s in new if least_mw[n] > 0]:
        note(f"{forced[0]} is always built, for it has a min_power_mw. Else set that to 0.")


def _naming(error: ValueError, stations: list[Station]) -> str:
    """The library numbers stations from 0, and a plan names them."""
    if isinstance(error, StationError):
        return error.naming(repr(stations[error.station].name))
    return str(error)


def _frequency_hz(simulation: Section, options: dict[str, Any]) -> float | None:
    if "frequency_hz" in simulation and simulation.number("frequency_hz") < 1e6:
        raise simulation.fault("frequency_hz", "frequency_hz is in Hz: write 3.5 GHz as 3.5e9.")
    return simulation.values.get("frequency_hz", options.get("frequency_hz"))


def _study_options(study: Section) -> dict[str, Any]:
    settings = {key: study.values[key] for key in ("engine", "kernel") if key in study}
    with study.blamed():
        method = checks.choice("method", study.values.get("method", "reuse"), METHODS)
        Settings(**settings)
    if (key := "simulator_error_db") in study:
        settings[key] = study.number(key, at_least=0)
        if method != "reuse":
            raise study.fault(
                key, f'only method = "reuse" makes a forecast. Use it, or remove {key}.'
            )
    return {"method": method, "seed": study.integer("seed", 0, 0, 2**63 - 1), **settings}


def _encoding(top: Section) -> str | None:
    if "encoding" not in top:
        return None
    name = top.string("encoding")
    try:
        "x".encode(name)
    except (LookupError, UnicodeError):
        raise top.fault(
            "encoding", f'{name!r} is no encoding. Use a name such as "cp1250" or "shift_jis".'
        ) from None
    return name


def _why_isotropic(method: str, log: Log | None) -> str | None:
    if method != "reuse":
        return 'for only method = "reuse" plans with sectors'
    if log is None or log.first_question.get("antennas"):
        return None
    return "for this study began without sectors. To use them, set sectors = true beside the table"


def _check_sectors(study: Section, method: str) -> None:
    if method != "reuse":
        raise study.fault(
            "method",
            'only method = "reuse" plans with sectors. Use it, or set sectors = false in '
            "[[stations]].",
        )


def _scenario(
    top: Section, radio: Section, tables: Tables, receivers: Array, stations: list[Station]
) -> Scenario:
    zones, regions = top.tables("excluded"), [station.region for station in stations]
    if len(zones) > MAX_EXCLUDED:
        raise top.fault("excluded", f"the limit is {MAX_EXCLUDED:,} excluded zones. Merge some.")
    excluded = [read_region(zone, tables, is_zone=True) for zone in zones]
    for zone, box in zip(zones, excluded, strict=True):
        if len(box.lower) > len(regions[0].lower):
            raise zone.fault("lower", "this zone has a z, and the stations have none. Remove it.")
    if "bandwidth_hz" in radio and radio.number("bandwidth_hz") < 1e3:
        raise radio.fault("bandwidth_hz", "bandwidth_hz is in Hz: write 20 MHz as 20e6.")
    if "noise_dbm_per_hz" in radio and not -230 < radio.number("noise_dbm_per_hz") < -110:
        raise radio.fault(
            "noise_dbm_per_hz", "this is no noise density: give -174 plus the noise figure in dB."
        )
    constants: dict[str, Any] = radio.values | {
        key: _power_mw(radio, key, stations) for key in POWER_KEYS
    }
    constants.pop("subcarrier_spacing_hz", None)
    try:
        scenario = Scenario(receivers, regions, excluded=excluded, **constants)
        Ground(scenario)
    except ValueError as error:
        entry = stations[error.station].rank[0] if isinstance(error, StationError) else 0
        raise top.tables("stations")[entry].fault(None, _naming(error, stations)) from None
    return scenario


def _power_mw(radio: Section, key: str, stations: list[Station]) -> float | list[float]:
    """A station's own bound, else that of [radio]. One number if all stations have the same."""
    ranks, shared = sorted(s.rank for s in stations), read_powers(radio, key, len(stations))
    each = [
        station.power_mw.get(key, shared[ranks.index(station.rank)] or _DEFAULT_POWER_MW[key])
        for station in stations
    ]
    return each[0] if len(set(each)) == 1 else each


def _objective(objective: Section, weights: Array | None, offset_db: float) -> Objective:
    name = objective.string("name", "sum_rate")
    with objective.blamed("name"):
        checks.choice("objective", name, OBJECTIVES)
    levels = {"threshold_db": objective.values.get("threshold_db", 0.0)}
    given = [key for key in _LEVELS if key in objective]
    if len(given) != (name == "signal_coverage"):
        raise objective.fault(
            [*given, "name"][0],
            'name = "signal_coverage", and no other, needs one of threshold_dbm and '
            "threshold_rsrp_dbm, as in threshold_rsrp_dbm = -105. An SINR is threshold_db.",
        )
    for key in given:
        levels["threshold_dbm"] = objective.number(key, above=-200, at_most=0)
        levels["threshold_dbm"] += offset_db * (key == "threshold_rsrp_dbm")
    with objective.blamed():
        return Objective(name, weights=weights, **levels)
