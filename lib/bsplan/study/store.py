"""A study's folder. docs/conventions.md describes the format.

Every change is one atomic file write, so the folder is whole at every moment.
"""

import hashlib
import io
import json
import uuid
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
_RESTORE = "Restore it from a backup."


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


@dataclass(frozen=True)
class State:
    """The proposal for simulation `step`, whether `ask` has returned it, and the invalid spots."""

    step: int = 0
    pending: Proposal | None = None
    shown: bool = False
    invalid: tuple[InvalidSpot, ...] = ()


class Store:
    def __init__(self, folder: Path, scenario: Scenario) -> None:
        folder = folder.expanduser()
        if folder.exists() and not folder.is_dir():
            raise ValueError(f"{folder} is a file: a study's path must be a folder.")
        folder.mkdir(parents=True, exist_ok=True)
        self.folder, self._scenario = folder.resolve(), scenario
        self._lock = FileLock(self.folder / ".lock", timeout=0)

    def __reduce__(self) -> tuple[Any, ...]:
        """A lock cannot be pickled, and a worker's exception carries its study to the parent."""
        return Store, (self.folder, self._scenario)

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

    def open(self, identity: dict[str, Any]) -> None:
        """Start a study, or check that the one in the folder has this identity."""
        path = self.folder / "study.json"
        if not path.exists():
            with self.locked():
                if not path.exists():
                    self._create(identity)
        content = _read_json(path)
        with _reading(path):
            stored = dict(content["identity"])
            if missing := {"receivers", "regions", "method", "seed"} - set(stored):
                raise KeyError(", ".join(sorted(missing)))
        differences = [
            key if isinstance(value, list | dict) else f"{key} ({value!r}, now {now!r})"
            for key, value in stored.items()
            if value != (now := identity.get(key))
        ]
        if differences:
            raise ValueError(
                f"The study in {self.folder} has a different scenario or settings: "
                f"{'; '.join(differences)}. Restore them, or use a new folder."
            )

    def count(self) -> int:
        """One more than the last stored step."""
        steps = (path.stem for path in self.folder.glob("simulations/*.npz"))
        return max((int(step) + 1 for step in steps if step.isdecimal()), default=0)

    def save(self, step: int, simulation: Simulation) -> None:
        for left_by_a_kill in self.folder.glob("simulations/.*.partial"):
            left_by_a_kill.unlink(missing_ok=True)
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
        remedy = "Restore it, or move it and all later simulations elsewhere to run them again."
        with _reading(path, remedy):
            stored = np.load(io.BytesIO(path.read_bytes()), allow_pickle=False)
            if stored.zip.testzip() is not None:
                raise ValueError("wrong checksum")
            version = int(stored["format_version"])
        check_format(path, version, FORMAT_VERSION)
        with _reading(path, remedy):
            share = stored["share"] if stored["share"].size else None
            gain_db = _shaped(stored["gain_db"], self._scenario.n_tx, self._scenario.n_rx)
            return Simulation(self._proposal(stored["positions"], share), gain_db)

    def save_state(self, state: State) -> None:
        asked = state.pending and {
            "step": state.step,
            "positions": state.pending.positions.tolist(),
            "share": None if state.pending.share is None else state.pending.share.tolist(),
            "shown": state.shown,
        }
        spots = [{"position": centre, "radius_m": radius_m} for centre, radius_m in state.invalid]
        content = {"format_version": FORMAT_VERSION, "asked": asked, "invalid": spots}
        write_json(self.folder / "state.json", content)

    def load_state(self) -> State:
        path = self.folder / "state.json"
        if not path.exists():
            return State()
        remedy = "Restore it, or delete it, mark the invalid sites again and ask again."
        content = _read_json(path, remedy)
        with _reading(path, remedy):
            invalid = tuple(
                (
                    tuple(_shaped(spot["position"], self._scenario.n_dims).tolist()),
                    float(spot["radius_m"]),
                )
                for spot in content["invalid"]
            )
            if (asked := content["asked"]) is None:
                return State(invalid=invalid)
            pending = self._proposal(asked["positions"], asked["share"])
            return State(int(asked["step"]), pending, bool(asked.get("shown", True)), invalid)

    def keep_rejected(self, step: int, gain_db: Array) -> Path:
        path = self.folder / "rejected" / f"{step:05d}-{uuid.uuid4().hex[:8]}.npy"
        write_atomically(path, _npy(gain_db))
        return path

    def _create(self, identity: dict[str, Any]) -> None:
        path, receivers = self.folder / "study.json", self.folder / "receivers.npy"
        if self.count():
            raise ValueError(f"{path} is missing, though maps exist. Restore it.")
        content = _npy(self._scenario.receivers)
        if receivers.exists() and receivers.read_bytes() != content:
            raise ValueError(f"A new study would overwrite {receivers}. Use another folder.")
        write_atomically(receivers, content)
        write_json(path, {"format_version": FORMAT_VERSION, "identity": identity})

    def _path(self, step: int) -> Path:
        return self.folder / "simulations" / f"{step:05d}.npz"

    def _proposal(self, positions: Any, share: Any) -> Proposal:
        n_tx, n_dims = self._scenario.n_tx, self._scenario.n_dims
        return Proposal(
            _shaped(positions, n_tx, n_dims), None if share is None else _shaped(share, n_tx)
        )


@contextmanager
def _reading(path: Path, remedy: str = _RESTORE) -> Iterator[None]:
    """Name the file whatever goes wrong: the parsers raise many kinds of error on bad bytes."""
    try:
        yield
    except (MemoryError, PermissionError):
        raise
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        raise ValueError(f"{path} is missing or damaged ({cause}). {remedy}") from None


def _read_json(path: Path, remedy: str = _RESTORE) -> dict[str, Any]:
    with _reading(path, remedy):
        content = json.loads(path.read_bytes())
        version = content["format_version"]
    check_format(path, version, FORMAT_VERSION)
    return content


def _shaped(values: Any, *shape: int) -> Array:
    result = np.array(values, dtype=np.float64)
    if result.shape != shape or np.isnan(result).any():
        raise ValueError(f"expected numbers of shape {shape}, found {result.shape}")
    return result


def _npy(values: Array) -> bytes:
    buffer = io.BytesIO()
    np.save(buffer, values, allow_pickle=False)
    return buffer.getvalue()
