"""Ray-traced gain maps of a city, from Sionna RT. Sionna itself loads with the first simulator."""

import copy
import os
import time
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from bsplan import checks
from bsplan.checks import Array
from bsplan.methods.maps import Map
from bsplan.study.study import Study
from bsplan_extras.antennas.patterns import Pattern, ThreeGpp
from bsplan_extras.sionna import physics
from bsplan_extras.sionna.cache import Cache
from bsplan_extras.sionna.city import ROUNDING_M, City
from bsplan_extras.sionna.city import BuriedAntenna as BuriedAntenna
from bsplan_extras.sionna.physics import FIRST, MAX_DEPTH, Physics, at_most
from bsplan_extras.sionna.scene import CITIES as CITIES
from bsplan_extras.sionna.scene import Recipe, Scene, scene_file

if TYPE_CHECKING:
    from bsplan_extras.antennas.result import SectorResult

MAX_RAYS = 1_000_000_000
MAX_SEED = 2**32 - 2


class SionnaSimulator(City):
    """A simulator: positions (k, 2 or 3) -> path gain in dB (k, n_rx); -inf means no path.

    A call traces isotropic antennas; `trace_design` and `trace_aim` trace sector antennas.
    A receiver's gain is the mean over the outdoor part of its cell, `receiver_height_m` above the
    ground, which may be hilly. A place is outdoors if nothing is above its ground. An empty scene
    is free space. A pickled copy is small, and a process loads its scene once for all such copies.

    The settings that are None by default take the value given below, or, in a stored study, the
    one that it began with: see `join_study`.

    Args:
        scene: one of `CITIES`, or the path of a Mitsuba XML scene with radio materials.
        antenna_height_m: how far rooftop sites and 2-D positions are above the roof or ground.
        n_rays: per transmitter. Too few leave distant cells without a path.
        cell_m: the spacing of receivers.
        lower, upper: the (x, y) corners of the area to serve; by default the scene's. Buildings
            outside it still block and reflect.
        seed: fixes the tracer's random choices. Receivers and sites do not depend on it.
        max_depth: the most reflections and passages through walls on one path; 20.
        cache: a folder that keeps every traced map, so that none is traced twice. Empty it after
            editing a scene's mesh files, for only the XML file is compared.
        refraction: whether rays pass through walls; False. Buildings are then solid. With True
            they are empty shells, which cost a signal far too little.
        diffraction: whether rays bend around an edge that the antenna sees; True.
        scattering: whether rough surfaces spread rays in all directions; False.
        ground: "terrain" finds it even over a plane or a sunken floor, and is the default.
            "lowest" takes the lowest surface at each place.

    Attributes:
        receivers: (n_rx, 3) the centres of the outdoor cells; x varies fastest.
        physics: the settings in use, of those that may be None.
        tracing_seconds: the processor time that the maps returned by this copy took to trace.

    Example:
        >>> import bsplan
        >>> city = bsplan.SionnaSimulator("munich", lower=(0, 0), upper=(200, 200), n_rays=10_000)
        >>> scenario = bsplan.Scenario(city.receivers, [bsplan.Sites(city.rooftop_sites(20))] * 2)
        >>> bsplan.optimize(scenario, city, budget=2).positions.shape
        (2, 3)
    """

    def __init__(
        self,
        scene: str | os.PathLike[str] = "munich",
        *,
        frequency_hz: float = 3.5e9,
        antenna_height_m: float = 5.0,
        n_rays: int = 1_000_000,
        cell_m: float = 10.0,
        receiver_height_m: float = 1.5,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        seed: int = 0,
        max_depth: int | None = None,
        cache: str | os.PathLike[str] | None = None,
        refraction: bool | None = None,
        diffraction: bool | None = None,
        scattering: bool | None = None,
        ground: str | None = None,
    ) -> None:
        self.frequency_hz = checks.number("frequency_hz", frequency_hz, above=0)
        if self.frequency_hz < 1e6:
            raise ValueError(f"frequency_hz is {frequency_hz!r}, but in Hz: 3.5 GHz is 3.5e9.")
        self.cell_m = checks.number("cell_m", cell_m, above=0)
        receiver_height_m = checks.number("receiver_height_m", receiver_height_m, above=0)
        self.n_rays = at_most("n_rays", n_rays, MAX_RAYS)
        self.seed = at_most("seed", seed, MAX_SEED, minimum=0)
        self._given: dict[str, Any] = {"refraction": refraction, "diffraction": diffraction}
        self._given |= {"scattering": scattering, "max_depth": max_depth, "ground": ground}
        self.physics = Physics().but(self._given)
        layout = copy.deepcopy((lower, upper)), self.cell_m, receiver_height_m
        recipe = Recipe(scene_file(scene), self.frequency_hz, *layout, self.physics)
        super().__init__(recipe, antenna_height_m)
        self._open_cache(cache)
        self.tracing_seconds = 0.0

    def __call__(self, positions: ArrayLike) -> Array:
        """Trace each position alone, so that its map does not depend on the others asked for."""
        return np.array([self._gain_db(position) for position in self._in_3d(positions)])

    def trace_aim(
        self,
        position: ArrayLike,
        azimuth_deg: float,
        tilt_deg: float,
        pattern: Pattern | None = None,
    ) -> Array:
        """(n_rx,) the gain in dB of one aimed antenna, with 3GPP's `pattern` by default."""
        (point,) = self._in_3d(np.reshape(checks.array("position", position), (1, -1)))
        aim = checks.number("azimuth_deg", azimuth_deg), checks.number("tilt_deg", tilt_deg)
        if pattern is not None and not isinstance(pattern, Pattern):
            raise ValueError(f"pattern must be a Pattern, as read_pattern gives, not {pattern!r}.")
        return self._gain_db(point, pattern or ThreeGpp(), aim)

    def trace_design(self, result: "SectorResult") -> "SectorResult":
        """The same design, scored on maps that are traced with its antennas' real patterns.

        It takes one trace for each aimed cell that is on. Other cells keep their maps. The
        result's receivers may be any of this simulator's.
        """
        if not hasattr(result, "cell_gain_db"):
            raise ValueError(
                "This result has isotropic antennas, so its maps are traced ones already. "
                "Give optimize antennas=bsplan.Sectors(...) to plan with sectors."
            )
        distance_m, columns = KDTree(self.receivers[:, :2]).query(result.receivers[:, :2])
        if distance_m.max() > ROUNDING_M:
            raise ValueError(
                "The result has receivers that this simulator lacks. Give the simulator the "
                "scene, lower, upper and cell_m that the plan was made with."
            )
        gain_db = result.cell_gain_db.copy()
        positions = result.cells.filter(["x_m", "y_m", "z_m"]).to_numpy()
        for row, cell in enumerate(result.cells.itertuples()):
            if cell.power_mw > 0 and (pattern := result.patterns[row]):
                aimed = positions[row], cell.azimuth_deg, cell.tilt_deg
                gain_db[row] = self.trace_aim(*aimed, pattern)[columns]
        return result.on_maps(gain_db)

    def finer(self) -> "SionnaSimulator":
        """A simulator with four times the rays, twice the depth and the next seed.

        If a design's value changes by over 3% on its maps, this one has too few rays.
        """
        depth = min(max(2 * self.physics.max_depth, self.physics.max_depth + 5), MAX_DEPTH)
        finer = copy.copy(self)
        finer.n_rays, finer.seed = min(4 * self.n_rays, MAX_RAYS), (self.seed + 1) % MAX_SEED
        finer.physics, finer.tracing_seconds = replace(self.physics, max_depth=depth), 0.0
        finer._scene, finer._given = self._scene, vars(finer.physics)
        finer._open_cache(self._cache.folder)
        return finer

    def forget(self, positions: ArrayLike) -> int:
        """Delete the cache's maps of `positions` (k, 2 or 3), aimed ones too, and count them."""
        return sum(map(self._cache.forget, self._in_3d(positions)))

    def join_study(self, study: Study) -> None:
        """Take up the physics that `study` began with, in all settings that were left None.

        `Study.run` and `optimize` call this. Call it yourself before `ask` and `tell`, or if you
        wrap the simulator in a function. It also forgets the study's retracted maps.
        """
        today = Physics().but(self._given)
        if study.path is None or not (maps := [*study.maps, *study.retracted_maps]):
            began = self._take_up(today)
        elif recorded := physics.read_record(study.path):
            self._take_up((began := recorded).but(self._given))
        elif (began := self._recognise(study.scenario.receivers, maps)) != today:
            warnings.warn(physics.default_has_changed(began, today), stacklevel=2)
        if began != self.physics:
            warnings.warn(
                f"This study began with {began.beside(self.physics)}, and the simulator has "
                f"{self.physics.beside(began)}. Their maps do not fit together: leave these "
                "settings out, or use a new folder.",
                stacklevel=2,
            )
        if study.path is not None and physics.read_record(study.path) != began:
            with study.locked():
                physics.write_record(study.path, began)
        in_use = {each.position.tobytes() for each in study.maps}
        for each in study.retracted_maps if self._cache.folder else ():
            if each.position.tobytes() not in in_use:
                self.forget(each.position[None])

    def _take_up(self, wanted: Physics) -> Physics:
        if wanted != self.physics:
            recipe = replace(self._recipe, physics=wanted)
            self._scene, self._recipe, self.physics = Scene(recipe), recipe, wanted
            self._open_cache(self._cache.folder)
        return wanted

    def _recognise(self, receivers: Array, maps: Sequence[Map]) -> Physics:
        """Take up the first defaults or today's, whichever better repeats one of `maps`."""
        today, first = Physics().but(self._given), FIRST.but(self._given)
        known = max(maps, key=lambda each: each.request is not None)  # the first that it asked for

        def misfit_db(candidate: Physics) -> float:
            try:
                self._take_up(candidate)
                gain_db = self(known.position[None])[0]
            except ValueError:  # such as a position that is under the ground by this rule
                return np.inf
            distance_m, columns = KDTree(self.receivers[:, :2]).query(receivers[:, :2])
            ours_db, theirs_db = np.maximum([gain_db[columns], known.gain_db], checks.NO_PATH_DB)
            return np.inf if distance_m.max() > ROUNDING_M else np.abs(ours_db - theirs_db).mean()

        return self._take_up(today if today == first else min(today, first, key=misfit_db))

    def _options(self) -> dict[str, Any]:
        """The keywords of Sionna's solver. The first physics has those that its caches know."""
        used = self.physics
        options = {"samples_per_tx": self.n_rays, "seed": self.seed, "max_depth": used.max_depth}
        if replace(used, max_depth=FIRST.max_depth) == FIRST:
            return options
        # A roof and its walls are often separate meshes, so their eaves are "free" edges to Sionna.
        options |= dict.fromkeys(("diffraction", "edge_diffraction"), used.diffraction)
        return options | {"refraction": used.refraction, "diffuse_reflection": used.scattering}

    def _open_cache(self, folder: str | os.PathLike[str] | None) -> None:
        settings = self._scene.version, self.frequency_hz, self.cell_m, self._options()
        self._cache = Cache(folder, self._scene.xml, self.receivers.tobytes(), settings)

    def _gain_db(
        self, position: Array, pattern: Pattern | None = None, aim: tuple[float, float] = (90, 0)
    ) -> Array:
        antenna = pattern and (pattern.describe(), aim)
        if (found := self._cache.load(position, antenna)) is None:
            start = time.process_time()
            gain = self._scene.trace(position, pattern, aim, self._options())
            found = gain, time.process_time() - start
            self._cache.save(position, antenna, *found)
        self.tracing_seconds += found[1]
        with np.errstate(divide="ignore"):  # a grazing ray can weigh more than all that was sent
            return 10 * np.log10(np.minimum(found[0], 1.0))
