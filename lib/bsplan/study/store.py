"""A study's folder. docs/conventions.md describes the format.

Every change is one atomic file write, so the folder is whole at every moment.
"""

import hashlib
import io
import json
import uuid
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from bsplan._checks import Array
from bsplan._files import check_format, write_atomically, write_json
from bsplan.methods.base import Proposal
from bsplan.radio.ground import InvalidSpot
from bsplan.radio.objectives import Objective
from bsplan.radio.regions import Box, Region
from bsplan.radio.scenario import Scenario

FORMAT_VERSION = 1


class StudyInUse(RuntimeError):
    """Another process is working on the study's folder, or has moved the study on."""


@dataclass(frozen=True)
class Simulation:
    """A proposal, and a map for each of its positions: `gain_db` (n_tx, n_rx)."""

    proposal: Proposal
    gain_db: Array


def describe(scenario: Scenario, objective: Objective) -> dict[str, Any]:
    """What must stay the same for stored maps and choices to keep their meaning."""

    def digest(values: Array) -> dict[str, Any]:
        content = values.astype("<f8").tobytes()
        return {"shape": list(values.shape), "sha256": hashlib.sha256(content).hexdigest()}

    def region(r: Region) -> dict[str, Any]:
        if isinstance(r, Box):
            return {"lower": r.lower.tolist(), "upper": r.upper.tolist()}
        return {"sites": digest(r.positions)}

    return {
        "receivers": digest(scenario.receivers),
        "regions": [region(r) for r in scenario.regions],
        "excluded": [region(zone) for zone in scenario.excluded],
        "max_power_mw": scenario.max_power_mw,
        "bandwidth_hz": scenario.bandwidth_hz,
        "noise_dbm_per_hz": scenario.noise_dbm_per_hz,
        "objective": objective.name,
        "threshold_db": objective.threshold_db,
        "weights": None if objective.weights is None else digest(objective.weights),
    }


class Store:
    def __init__(self, folder: Path) -> None:
        if folder.exists() and not folder.is_dir():
            raise ValueError(f"{folder} is a file: a study's path must be a folder.")
        folder.mkdir(parents=True, exist_ok=True)
        self.folder = folder.resolve()
        self._lock = FileLock(self.folder / ".lock", timeout=0)

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other processes out. The system releases the lock if this one is killed."""
        try:
            self._lock.acquire()
        except Timeout:
            raise StudyInUse(
                f"Another process is using the study in {self.folder}. "
                "Wait for it to finish, or use another folder."
            ) from None
        try:
            yield
        finally:
            self._lock.release()

    def open(self, identity: dict[str, Any], receivers: Array) -> None:
        """Start a study, or check that the one in the folder has this identity."""
        path = self.folder / "study.json"
        if not path.exists():
            with self.locked():
                if self.count():
                    raise ValueError(f"{path} is missing, though maps exist. Restore it.")
                if not path.exists():
                    write_atomically(self.folder / "receivers.npy", _npy(receivers))
                    write_json(path, {"format_version": FORMAT_VERSION, "identity": identity})
        stored = self._read_json(path)["identity"]
        differences = [
            key + ("" if isinstance(value, list | dict) else f" ({value!r}, now {identity[key]!r})")
            for key, value in stored.items()
            if value != identity[key]
        ]
        if differences:
            raise ValueError(
                f"The study in {self.folder} has a different scenario or settings: "
                f"{'; '.join(differences)}. Restore them, or use a new folder."
            )

    def count(self) -> int:
        """One more than the last stored step."""
        steps = (path.stem for path in self.folder.glob("simulations/*.npz"))
        return max((int(step) + 1 for step in steps if step.isdigit()), default=0)

    def save(self, step: int, simulation: Simulation) -> None:
        share = simulation.proposal.share
        buffer = io.BytesIO()
        np.savez(
            buffer,
            format_version=FORMAT_VERSION,
            positions=simulation.proposal.positions,
            share=np.empty(0) if share is None else share,
            gain_db=simulation.gain_db,
        )
        write_atomically(self._path(step), buffer.getvalue())

    def load(self, step: int) -> Simulation:
        path = self._path(step)
        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
                version = int(stored["format_version"])
                if version == FORMAT_VERSION:
                    share = stored["share"] if stored["share"].size else None
                    simulation = Simulation(Proposal(stored["positions"], share), stored["gain_db"])
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
            raise ValueError(
                f"{path} is missing or damaged ({error}). Restore it, or move it and all later "
                "simulations out of the folder to run them again."
            ) from None
        check_format(path, version, FORMAT_VERSION)
        return simulation

    def save_state(self, step: int, pending: Proposal | None, invalid: list[InvalidSpot]) -> None:
        asked = pending and {
            "step": step,
            "positions": pending.positions.tolist(),
            "share": None if pending.share is None else pending.share.tolist(),
        }
        spots = [{"position": position, "radius_m": radius_m} for position, radius_m in invalid]
        state = {"format_version": FORMAT_VERSION, "asked": asked, "invalid": spots}
        write_json(self.folder / "state.json", state)

    def load_state(self) -> tuple[int, Proposal | None, list[InvalidSpot]]:
        """The step that was asked last, its proposal, and the invalid spots."""
        path = self.folder / "state.json"
        if not path.exists():
            return 0, None, []
        state = self._read_json(path)
        invalid = [(tuple(spot["position"]), spot["radius_m"]) for spot in state["invalid"]]
        if (asked := state["asked"]) is None:
            return 0, None, invalid
        share = None if asked["share"] is None else np.array(asked["share"])
        return asked["step"], Proposal(np.array(asked["positions"]), share), invalid

    def keep_rejected(self, step: int, gain_db: Array) -> Path:
        path = self.folder / "rejected" / f"{step:05d}-{uuid.uuid4().hex[:8]}.npy"
        write_atomically(path, _npy(gain_db))
        return path

    def _path(self, step: int) -> Path:
        return self.folder / "simulations" / f"{step:05d}.npz"

    @staticmethod
    def _read_json(path: Path) -> dict[str, Any]:
        try:
            content = dict(json.loads(path.read_bytes()))
        except (ValueError, TypeError) as error:
            raise ValueError(f"{path} is damaged ({error}). Restore it from a backup.") from None
        check_format(path, content.get("format_version"), FORMAT_VERSION)
        return content


def _npy(values: Array) -> bytes:
    buffer = io.BytesIO()
    np.save(buffer, values, allow_pickle=False)
    return buffer.getvalue()
