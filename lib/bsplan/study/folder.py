"""A study's folder. docs/studies.md describes the format.

Every change is one atomic file write, so the folder is whole at every moment. Writers take turns
under a lock. Readers take none.
"""

import functools
import hashlib
import io
import json
import os
import uuid
import zipfile
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from fractions import Fraction
from pathlib import Path
from typing import Any, get_args

import numpy as np
from filelock import FileLock, Timeout

from bsplan._extras import part
from bsplan.checks import Array, read_only
from bsplan.methods.base import Proposal
from bsplan.storage import check_format, write_atomically, write_json
from bsplan.study import records
from bsplan.study.log import Log
from bsplan.study.records import FIRST_QUESTION, Entry, Kind, OpenDesign, Request, State, StudyInUse

FORMAT_VERSION = 1
STATE_VERSION = 2  # a release that knows only 1 would overlook delivered and retracted maps
KINDS: tuple[Kind, ...] = get_args(Kind)


class Folder:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).expanduser().resolve()
        if self.path.exists() and not self.path.is_dir():
            raise ValueError(f"{path} is a file: a study's path must be a folder.")
        self._run_lock = FileLock(self.path / ".lock", timeout=0)
        self._write_lock = FileLock(self.path / ".write.lock")

    def __reduce__(self) -> tuple[Any, ...]:
        """A lock cannot be pickled, and a worker's exception carries its study to the parent."""
        return Folder, (self.path,)

    def writing(self) -> Any:
        """Wait for a turn to write. The system releases both locks if this process is killed."""
        return self._write_lock.acquire(poll_interval=0.005)

    def running(self) -> Any:
        """Refuse if another process is in `run`. Take it while `writing`, as all others do."""
        try:
            return self._run_lock.acquire()
        except Timeout:
            raise StudyInUse(
                f"Another process is using the study in {self.path}. "
                "Wait for it to finish, or use another folder."
            ) from None

    def create(self, receivers: Array, question: dict[str, Any]) -> None:
        """Start a study, unless there is one."""
        if (path := self.path / "study.json").exists():
            return
        self.path.mkdir(parents=True, exist_ok=True)
        with self.writing():
            if path.exists():
                return
            if any(self._counts(Counter()).values()):
                raise ValueError(f"{path} is missing, though maps exist. Restore it.")
            file, content = self.path / "receivers.npy", _npy(receivers)
            if file.exists() and file.read_bytes() != content:
                raise ValueError(f"A new study would overwrite {file}. Use another folder.")
            write_atomically(file, content)
            write_json(path, {"format_version": FORMAT_VERSION, "identity": question})

    def open(self, receivers: Array | None = None) -> Log:
        """An empty log for `refresh` to fill. The `receivers` are read unless they are given."""
        content = _read_json(path := self.path / "study.json")
        if receivers is None:
            with _reading(file := self.path / "receivers.npy"):
                receivers = np.load(file, allow_pickle=False)
        with _reading(path):
            if missing := {"receivers", "regions", "method", "seed"} - set(content["identity"]):
                raise KeyError(", ".join(sorted(missing)))
            return Log(receivers, content["identity"])

    def refresh(self, log: Log) -> None:
        """Add to `log` what any process has stored since it was last refreshed."""
        held, entries = log.counts.copy(), []
        while True:  # until nothing changes meanwhile, so that all is of one moment
            least, counts = self.load_aid("count.json"), self._counts(held)
            state = self._read_state()
            if counts == self._counts(held):
                break
        for kind, count in counts.items():
            if count < held[kind]:
                raise ValueError(
                    f"Files have vanished from {self.path / kind}. Restore them, or open the "
                    "study anew."
                )
            entries += [self._read_entry(kind, n, log) for n in range(held[kind], count)]
            if count < least.get(kind, 0):
                raise ValueError(
                    f"{self._file(kind, count)} is missing. Restore it, or delete "
                    f"{self.path / 'count.json'} to go on without it and any later ones."
                )
        for entry in sorted(entries, key=lambda entry: (not entry.is_old, entry.order)):
            log.append(part("old_entry")(entry, log) if entry.is_old else entry)
        with _reading(self.path / "state.json", _STATE_REMEDY):
            log.state = State() if state is None else _state(state, log)

    def append(self, entry: Entry, log: Log) -> None:
        """Store the entry that is to follow those of `log`."""
        if not (self.path / "count.json").exists():
            self.save_state(log.state)  # so that earlier releases refuse the folder from now on
        path, buffer = self._file(entry.kind, log.counts[entry.kind]), io.BytesIO()
        for left_by_a_kill in path.parent.glob(".*.partial"):
            left_by_a_kill.unlink(missing_ok=True)
        notes = {
            "order": entry.order,
            "requests": entry.requests,
            "question": entry.question,
            "cost": entry.cost.as_integer_ratio(),
        }
        arrays: dict[str, Any] = {"positions": entry.positions, "gain_db": entry.gain_db}
        if entry.kind == "simulations":
            arrays["share"] = np.empty(0) if entry.share is None else entry.share
        if entry.kind == "added":
            arrays["step"] = log.n_whole
        if entry.readings is not None:
            arrays["readings"] = entry.readings
        np.savez(buffer, format_version=FORMAT_VERSION, notes=json.dumps(notes), **arrays)
        write_atomically(path, buffer.getvalue())
        self.save_aid("count.json", log.counts + Counter([entry.kind]))

    def save_state(self, state: State) -> None:
        def listed(requests: tuple[Request, ...]) -> list[dict[str, Any]]:
            return [vars(each) | {"position": each.position.tolist()} for each in requests]

        asked = (design := state.design) and {
            "step": design.step,
            "positions": design.proposal.positions.tolist(),
            "share": None if design.proposal.share is None else design.proposal.share.tolist(),
            "question": design.question,
            "since": design.since,
        }
        content = {
            "format_version": STATE_VERSION,
            "asked": asked,
            "requests": listed(state.requests),
            "cancelled": listed(state.cancelled),
            "shown": state.shown,
            "n_requests": state.n_requests,
            "invalid": [{"position": at, "radius_m": radius_m} for at, radius_m in state.invalid],
        }
        write_json(self.path / "state.json", content | {"sha256": _checksum(content)})

    def save_aid(self, name: str, content: dict[Any, Any]) -> None:
        """Store what saves time or guards against mishaps. The study is whole without it."""
        content = content | {"format_version": FORMAT_VERSION}
        with suppress(OSError):
            text = json.dumps(content | {"sha256": _checksum(content)})
            write_atomically(self.path / name, text.encode(), sync=False)

    def load_aid(self, name: str) -> dict[str, Any]:
        """What `save_aid` stored; nothing if the file is missing, damaged or of a later release."""
        with suppress(OSError, ValueError, LookupError, TypeError):
            content = dict(json.loads((self.path / name).read_bytes()))
            if content.pop("sha256") == _checksum(content):
                return content if content.pop("format_version") == FORMAT_VERSION else {}
        return {}

    def keep_rejected(self, name: str, gain_db: Array) -> Path:
        path = self.path / "rejected" / f"{name}-{uuid.uuid4().hex[:8]}.npy"
        write_atomically(path, _npy(gain_db))
        return path

    def _file(self, kind: Kind, number: int) -> Path:
        return self.path / kind / f"{number:05d}.npz"

    def _counts(self, held: Counter[Kind]) -> dict[Kind, int]:
        """Per kind, one more than the number of its last file."""
        counts = dict.fromkeys(KINDS, 0)
        for kind in KINDS:
            n = held[kind]
            if n and self._file(kind, n - 1).exists() and not self._file(kind, n).exists():
                counts[kind] = n  # as before, so a folder of thousands need not be listed
                continue
            with suppress(FileNotFoundError):
                stems = (name[:-4] for name in os.listdir(self.path / kind) if name[-4:] == ".npz")
                counts[kind] = max((int(s) + 1 for s in stems if s.isdecimal()), default=0)
        return counts

    def _read_state(self) -> dict[str, Any] | None:
        path = self.path / "state.json"
        return _read_json(path, _STATE_REMEDY, STATE_VERSION) if path.exists() else None

    def _read_entry(self, kind: Kind, number: int, log: Log) -> Entry:
        path = self._file(kind, number)
        remedy = (
            f"Restore it. Or, to go on without it, move it and all later {kind} files elsewhere, "
            f"and delete {self.path / 'count.json'}."
        )
        with _reading(path, remedy):
            stored = _read_npz(path)
            version = int(stored["format_version"])
        check_format(path, version, FORMAT_VERSION)
        with _reading(path, remedy):
            is_old = set(stored) <= {"format_version", "positions", "gain_db", "share", "step"}
            notes = {} if is_old else json.loads(stored["notes"].item())
            question = notes.get("question", FIRST_QUESTION)
            count, is_whole = len(stored["positions"]), kind == "simulations"
            if is_whole and question == FIRST_QUESTION:
                count = len(log.first_question["regions"])
            has_maps = kind not in ("retracted", "measured")
            gain_db = _shaped(stored["gain_db"], count, len(log.receivers) * has_maps)
            positions = _shaped(stored["positions"], count, log.n_dims)
            share = stored["share"] if is_whole and stored["share"].size else None
            if is_old:  # added maps came before the simulation whose number is their `step`
                order = 2 * number + 1 if is_whole else 2 * int(stored["step"])
                cost = Fraction(is_whole)
                return Entry(kind, order, positions, gain_db, ("",) * count, cost, share, "", True)
            requests, cost = tuple(notes["requests"]), Fraction(*notes["cost"])
            told = positions, gain_db, requests, cost, share, question
            return Entry(kind, int(notes["order"]), *told, readings=stored.get("readings"))


_STATE_REMEDY = "Restore it, or delete it, mark the invalid sites again and ask again."


def _state(content: dict[str, Any], log: Log) -> State:
    def listed(key: str) -> tuple[Request, ...]:
        return tuple(
            Request(**each | {"position": _shaped(each["position"], log.n_dims)})
            for each in content[key]
        )

    is_old = content["format_version"] == 1 and "sha256" not in content
    if not is_old and content.pop("sha256") != _checksum(content):
        raise ValueError("it was edited, for its checksum is wrong")
    invalid = tuple(
        (records.place_of(_shaped(spot["position"], log.n_dims)), float(spot["radius_m"]))
        for spot in content["invalid"]
    )
    design = None
    if (asked := content["asked"]) is not None:
        positions = _shaped(asked["positions"], len(asked["positions"]), log.n_dims)
        share = asked["share"] and _shaped(asked["share"], len(asked["share"]))
        made = asked.get("question", FIRST_QUESTION), asked.get("since", log.next_order)
        design = OpenDesign(int(asked["step"]), Proposal(positions, share), *made)
    if is_old:
        return part("old_state")(design, invalid, content, log)
    shown, n_requests = tuple(content["shown"]), content["n_requests"]
    return State(design, listed("requests"), listed("cancelled"), shown, n_requests, invalid)


def _checksum(content: dict[Any, Any]) -> str:
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()


@contextmanager
def _reading(path: Path, remedy: str = "Restore it from a backup.") -> Iterator[None]:
    """Name the file whatever goes wrong: the parsers raise many kinds of error on bad bytes."""
    try:
        yield
    except (MemoryError, PermissionError):
        raise
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        raise ValueError(f"{path} is missing or damaged ({cause}). {remedy}") from None


def _read_json(
    path: Path, remedy: str = "Restore it from a backup.", latest: int = FORMAT_VERSION
) -> dict[str, Any]:
    with _reading(path, remedy):
        content = json.loads(path.read_bytes())
        version = content["format_version"]
    check_format(path, latest if version == 1 else version, latest)
    return content


def _read_npz(path: Path) -> dict[str, Any]:
    """As `np.load`, which would spend most of its time parsing the same few headers again."""
    arrays = {}
    with zipfile.ZipFile(io.BytesIO(path.read_bytes())) as archive:
        for name in archive.namelist():
            content = archive.read(name)  # this checks its checksum
            start = 10 + int.from_bytes(content[8:10], "little")
            shape, is_by_column, dtype = _npy_header(content[8:start])
            values = np.frombuffer(content, dtype, offset=start)  # refuses pickled objects
            arrays[name.removesuffix(".npy")] = values.reshape(
                shape, order="F" if is_by_column else "C"
            )
    return arrays


@functools.lru_cache
def _npy_header(header: bytes) -> Any:
    return np.lib.format.read_array_header_1_0(io.BytesIO(header))


def _shaped(values: Any, *shape: int) -> Array:
    result = np.asarray(values, dtype=np.float64)
    if result.shape != shape or np.isnan(result).any():
        raise ValueError(f"expected numbers of shape {shape}, found {result.shape}")
    return read_only(result)


def _npy(values: Array) -> bytes:
    buffer = io.BytesIO()
    np.save(buffer, values, allow_pickle=False)
    return buffer.getvalue()
