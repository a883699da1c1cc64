"""A study's folder. docs/conventions.md describes the format.

Every change is one atomic file write, so the folder is whole at every moment.
"""

import io
import json
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from bsplan.checks import Array
from bsplan.methods.base import Problem, Proposal
from bsplan.radio.scenario import Scenario
from bsplan.storage import check_format, write_atomically, write_json
from bsplan.study.question import describe
from bsplan.study.records import AddedMaps, Simulation, State, StudyInUse

FORMAT_VERSION = 1
_RESTORE = "Restore it from a backup."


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

    def open(self, method: str, problem: Problem) -> None:
        """Start a study, or check that the one in the folder has this method and problem."""
        path, identity = self.folder / "study.json", describe(method, problem)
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
            key if isinstance(was, list | dict) else f"{key} ({_shown(was)}, now {_shown(now)})"
            for key in stored | identity
            if (was := stored.get(key)) != (now := identity.get(key))
        ]
        if differences:
            raise ValueError(
                f"The study in {self.folder} has a different scenario or settings: "
                f"{'; '.join(differences)}. Restore them, or use a new folder."
            )

    def count(self, kind: str = "simulations") -> int:
        """One more than the number of the last file of "simulations" or of "added" maps."""
        steps = (path.stem for path in self.folder.glob(f"{kind}/*.npz"))
        return max((int(step) + 1 for step in steps if step.isdecimal()), default=0)

    def save(self, step: int, simulation: Simulation) -> None:
        share = simulation.proposal.share
        _write_npz(
            self._path(step),
            positions=simulation.proposal.positions,
            share=np.empty(0) if share is None else share,
            gain_db=simulation.gain_db,
        )

    def load(self, step: int) -> Simulation:
        path = self._path(step)
        remedy = "Restore it, or move it and all later simulations elsewhere to run them again."
        stored = _read_npz(path, remedy)
        with _reading(path, remedy):
            share = stored["share"] if stored["share"].size else None
            gain_db = _shaped(stored["gain_db"], self._scenario.n_tx, self._scenario.n_rx)
            return Simulation(self._proposal(stored["positions"], share), gain_db)

    def save_added(self, number: int, added: AddedMaps) -> None:
        _write_npz(self._path(number, "added"), **vars(added))

    def load_added(self, number: int) -> AddedMaps:
        path = self._path(number, "added")
        remedy = "Restore it, or move it and the later files beside it away, and add them again."
        stored = _read_npz(path, remedy)
        with _reading(path, remedy):
            count = len(stored["positions"])
            positions = _shaped(stored["positions"], count, self._scenario.n_dims)
            gain_db = _shaped(stored["gain_db"], count, self._scenario.n_rx)
            return AddedMaps(int(stored["step"]), positions, gain_db)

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
        if self.count() or self.count("added"):
            raise ValueError(f"{path} is missing, though maps exist. Restore it.")
        content = _npy(self._scenario.receivers)
        if receivers.exists() and receivers.read_bytes() != content:
            raise ValueError(f"A new study would overwrite {receivers}. Use another folder.")
        write_atomically(receivers, content)
        write_json(path, {"format_version": FORMAT_VERSION, "identity": identity})

    def _path(self, number: int, kind: str = "simulations") -> Path:
        return self.folder / kind / f"{number:05d}.npz"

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


def _read_npz(path: Path, remedy: str) -> Any:
    with _reading(path, remedy):
        stored = np.load(io.BytesIO(path.read_bytes()), allow_pickle=False)
        if stored.zip.testzip() is not None:
            raise ValueError("wrong checksum")
        version = int(stored["format_version"])
    check_format(path, version, FORMAT_VERSION)
    return stored


def _write_npz(path: Path, **arrays: Any) -> None:
    for left_by_a_kill in path.parent.glob(".*.partial"):
        left_by_a_kill.unlink(missing_ok=True)
    buffer = io.BytesIO()
    np.savez(buffer, format_version=FORMAT_VERSION, **arrays)
    write_atomically(path, buffer.getvalue())


def _shown(value: Any) -> str:
    return "the default" if value is None else repr(value)


def _shaped(values: Any, *shape: int) -> Array:
    result = np.array(values, dtype=np.float64)
    if result.shape != shape or np.isnan(result).any():
        raise ValueError(f"expected numbers of shape {shape}, found {result.shape}")
    return result


def _npy(values: Array) -> bytes:
    buffer = io.BytesIO()
    np.save(buffer, values, allow_pickle=False)
    return buffer.getvalue()
