"""Writing a file so that a kill or a full disk leaves the old one or the new one."""

import json
import os
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any


def write_atomically(path: Path, content: bytes, *, sync: bool = True) -> None:
    """Without `sync` it is quicker, but a power cut may leave the file empty."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            if sync:
                os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    if not sync:
        return
    # The new name survives a power cut only once its folder is synced. Windows and some network
    # drives cannot do that, and the file is in place by now, so failing here would mislead.
    with suppress(OSError):
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def write_json(path: Path, content: Any) -> None:
    write_atomically(path, (json.dumps(content, indent=1) + "\n").encode())


def check_format(source: Path, found: object, supported: int) -> None:
    """Refuse a stored file whose format version this release does not know."""
    if found != supported:
        raise ValueError(
            f"{source} has format version {found!r}, and this bsplan reads version {supported}. "
            "Upgrade bsplan if a later release wrote it."
        )
