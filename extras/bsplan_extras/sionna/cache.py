"""Traced maps on disk, one file each, named by a hash of all that decides the map."""

import hashlib
import io
import os
import zipfile
from pathlib import Path

import numpy as np

from bsplan.checks import Array
from bsplan.storage import write_atomically

FORMAT_VERSION = 1


class Cache:
    """Keeps nothing if `folder` is None. `settings` are those that all its maps share."""

    def __init__(self, folder: str | os.PathLike[str] | None, *settings: object) -> None:
        self.folder = None if folder is None else Path(folder).expanduser().resolve()
        if self.folder and self.folder.exists() and not self.folder.is_dir():
            raise ValueError(f"{self.folder} is a file: cache must be a folder.")
        if self.folder:
            self.folder.mkdir(parents=True, exist_ok=True)
        self._settings = _digest(settings)

    def load(self, position: Array, antenna: object) -> tuple[Array, float] | None:
        """The linear gain (n_rx,) and the seconds that it took; None if missing or damaged."""
        if self.folder is None:
            return None
        try:
            stored = np.load(io.BytesIO((self.folder / self._name(position, antenna)).read_bytes()))
            is_ours = stored["format_version"] == FORMAT_VERSION
            return (stored["gain"], float(stored["seconds"])) if is_ours else None
        except (FileNotFoundError, EOFError, KeyError, ValueError, zipfile.BadZipFile):
            return None

    def save(self, position: Array, antenna: object, gain: Array, seconds: float) -> None:
        if self.folder is not None:
            buffer = io.BytesIO()
            np.savez(buffer, format_version=FORMAT_VERSION, gain=gain, seconds=seconds)
            write_atomically(self.folder / self._name(position, antenna), buffer.getvalue())

    def forget(self, position: Array) -> int:
        """Delete the maps of `position`, with any antenna, and count them."""
        stem = self._name(position, None).removesuffix(".npz")
        files = list(self.folder.glob(f"{stem}*.npz")) if self.folder else []
        for file in files:
            file.unlink(missing_ok=True)
        return len(files)

    def _name(self, position: Array, antenna: object) -> str:
        """`antenna` describes an aimed one, and is None for an isotropic one."""
        stem = _digest((self._settings, (position.tolist(), None)))[:32]
        return f"{stem}.npz" if antenna is None else f"{stem}-{_digest(antenna)[:16]}.npz"


def _digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()
