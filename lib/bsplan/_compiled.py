"""The one way in which bsplan compiles a function with Numba."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered so that loops vectorise; NaN and infinity keep their meaning.
# Callees are inlined. Otherwise a call binds to whichever copy of the callee was loaded first,
# each with its own order of sums, and a process that compiles rounds unlike one that loads.
OPTIONS = {
    "fastmath": {"contract", "reassoc", "nsz", "arcp"},
    "error_model": "numpy",
    "forceinline": True,
}


def compiled(function: Function) -> Function:
    """Compile on first use, and keep the machine code on disk.

    Numba's cache watches only the function's own file, so it would serve stale code after a
    callee in another file changed. The cache's file name is the function's qualified name, so
    that name is stamped with its file, these options and the stamps of the functions it imports.
    """
    stamp = hashlib.sha256(Path(function.__code__.co_filename).read_bytes())
    stamp.update(Path(__file__).read_bytes())
    for value in function.__globals__.values():
        if numba.extending.is_jitted(value):
            stamp.update(value.py_func.__qualname__.encode())
    function.__qualname__ += "_" + stamp.hexdigest()[:10]
    return numba.njit(cache=True, **OPTIONS)(function)
