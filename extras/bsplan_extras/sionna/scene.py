"""A scene as Sionna holds it, with its receivers: all of a simulator that is dear to make."""

import os
import threading
import uuid
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bsplan import checks
from bsplan.checks import Array
from bsplan_extras.antennas.patterns import Pattern
from bsplan_extras.sionna import _backend, patterns
from bsplan_extras.sionna.physics import Physics
from bsplan_extras.sionna.solver import solver
from bsplan_extras.sionna.surfaces import Surfaces
from bsplan_extras.sionna.tiles import Tiles

CITIES = ("munich", "etoile", "florence", "san_francisco")
SCATTERING_COEFFICIENT = 0.3  # of every material, if rays scatter and the scene gives none


@dataclass(frozen=True)
class Recipe:
    """What a `Scene` is made from. Its copies are equal, and no other recipe is."""

    file: str | Path = field(compare=False)  # a bundled city goes by its name, on any machine
    frequency_hz: float
    corners: tuple[ArrayLike | None, ArrayLike | None] = field(compare=False)
    cell_m: float
    receiver_height_m: float
    physics: Physics
    token: uuid.UUID = field(default_factory=uuid.uuid4)  # for the files may be edited


class Scene:
    """Attributes: `xml` and Sionna's `version`, the `surfaces`, and the receivers' `tiles`."""

    def __init__(self, recipe: Recipe) -> None:
        self._rt, self._mi = _backend.load()
        file = recipe.file
        path = file if isinstance(file, Path) else Path(getattr(self._rt.scene, file))
        self._scene = _load(self._rt, path, recipe)
        self.xml, self.version = path.read_bytes(), self._rt.__version__
        self.surfaces = Surfaces(self._mi, self._scene.mi_scene, recipe.physics.ground)
        layout = recipe.corners, recipe.cell_m, recipe.receiver_height_m
        self.tiles = Tiles(self._mi, self.surfaces, *layout)
        # Built once: the solver would otherwise rebuild the whole scene for every map.
        self._with_tiles = self._rt.scene_utils.extend_scene_with_mesh(
            self._scene.mi_scene, self.tiles.mesh
        )
        self._solver, self._lock = solver(self._rt, self._mi, self.surfaces), threading.Lock()
        self._antenna_of: dict[Pattern | None, Any] = {}

    def trace(
        self,
        position: Array,
        pattern: Pattern | None,
        aim: tuple[float, float],
        options: dict[str, Any],
    ) -> Array:
        """(n_rx,) linear gain from one transmitter, whose `aim` is its azimuth and tilt."""
        with self._lock:  # threads share the one transmitter
            if pattern not in self._antenna_of:
                self._antenna_of[pattern] = patterns.antenna(self._rt, self._mi, pattern)
            self._scene.tx_array = self._antenna_of[pattern]
            station = self._scene.get("bsplan-station")
            station.position = self._mi.Point3f(position.tolist())
            station.orientation = self._mi.Point3f(patterns.orientation(*aim))
            measured = {"measurement_surface": self.tiles.mesh, "modified_scene": self._with_tiles}
            radio_map = self._solver(self._scene, **measured, **options)
            return self.tiles.per_receiver(np.array(radio_map.path_gain, dtype=float)[0])


shared_scene = lru_cache(maxsize=2)(Scene)  # a worker gets a new copy of a simulator with each task


def scene_file(scene: str | os.PathLike[str]) -> str | Path:
    """A bundled city's name, or the whole path of a file that exists."""
    if not isinstance(scene, str | os.PathLike):
        raise ValueError(f"scene must be a city's name or the path of an XML file, not {scene!r}.")
    if scene in CITIES:
        return str(scene)
    if not (path := Path(scene).expanduser()).is_file():
        raise ValueError(
            f"The scene {str(scene)!r} is neither a file nor one of {', '.join(CITIES)}."
            f"{checks.suggestion(scene, CITIES)}"
        )
    return path.resolve()


def _load(rt: ModuleType, path: Path, recipe: Recipe) -> Any:
    """Sionna's scene, with one transmitter for `trace` to move."""
    try:  # in a mesh whose triangles share no corners, every side of each would bend rays
        loaded = rt.load_scene(str(path), remove_duplicate_vertices=recipe.physics.diffraction)
    except Exception as error:  # the XML parser, Mitsuba and Sionna each raise their own kinds
        raise ValueError(
            f"Sionna RT cannot load {path}: {error}\nA scene is a Mitsuba 3 XML file, beside its "
            "meshes, in which every shape has a radio material."
        ) from error
    try:
        loaded.frequency = recipe.frequency_hz
    except ValueError as error:
        raise ValueError(
            f"A material of the scene is undefined at frequency_hz={recipe.frequency_hz:g}: "
            f"{error}. Choose a frequency within its range in ITU-R P.2040, or another material."
        ) from error
    materials = loaded.radio_materials.values()
    if recipe.physics.scattering and not any(m.scattering_coefficient[0] for m in materials):
        for material in materials:
            material.scattering_coefficient = SCATTERING_COEFFICIENT
    loaded.add(rt.Transmitter("bsplan-station", position=[0, 0, 0]))
    return loaded
