"""Code from outside the library: a user's own, or that of the extras, named as "module:name"."""

import importlib
import os
import sys
import time
from collections.abc import Mapping
from types import ModuleType
from typing import Any

import numpy as np

from bsplan import checks

IMPORTED_AT = time.time()  # this is the first module of bsplan to load
_edited_at: dict[str, int] = {}


def load(kind: str, given: Any, known: Mapping[str, Any] | None = None) -> Any:
    """The object that `given` stands for: a name in `known`, a "module:name", or itself.

    A module is looked for where Python looks, and then in the working directory.
    """
    if isinstance(given, str) and ":" not in given and known:
        given = known[checks.choice(kind, given, known)]
    if not isinstance(given, str):
        return given
    module_name, _, name = given.partition(":")
    if not all(part.isidentifier() for part in [*module_name.split("."), name]):
        raise ValueError(f'Write the {kind} as "module:name", such as "mine:Mine", not {given!r}.')
    try:
        module = _import(module_name)
    except ModuleNotFoundError as error:
        if not f"{module_name}.".startswith(f"{error.name}."):
            raise  # the module is there, and something that it imports is not
        raise ValueError(
            f"The {kind} {given!r} needs a module {module_name}, and there is none. "
            f"Put its file in {os.getcwd()}, or add its folder to PYTHONPATH."
        ) from None
    if not hasattr(module, name):
        hint = checks.suggestion(name, dir(module))
        raise ValueError(f"The {kind} {given!r} is not there: {module_name} has no {name}.{hint}")
    return getattr(module, name)


def _import(name: str) -> ModuleType:
    """Import a module. A user's module is read again if it was edited since the last call."""
    if name.partition(".")[0] in ("bsplan", "bsplan_extras"):
        return importlib.import_module(name)
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    importlib.invalidate_caches()
    module = importlib.import_module(name)
    if os.path.isfile(file := getattr(module, "__file__", None) or "") and name != "__main__":
        edited_at = os.stat(file).st_mtime_ns
        if _edited_at.setdefault(file, edited_at) != edited_at:
            module, _edited_at[file] = importlib.reload(module), edited_at
    return module


def name_of(given: Any) -> str:
    """What tables and messages call `given`: its own name, or that of its class."""
    if isinstance(given, str):
        return given.rpartition(":")[2]
    return getattr(given, "__name__", type(given).__name__)


def as_json(value: Any) -> Any:
    """An option as it is stored. An object is what its `describe` returns, or else its name."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, list | tuple | range):
        return [as_json(each) for each in value]
    if isinstance(value, dict):
        return {str(key): as_json(each) for key, each in value.items()}
    is_described = hasattr(value, "describe") and not isinstance(value, type)
    return as_json(value.describe()) if is_described else name_of(value)
