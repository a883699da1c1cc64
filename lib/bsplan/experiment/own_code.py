"""A hash of a user's own classes and functions, so that no edit is answered from a cache.

It is taken from the objects in memory, not from files, so it also holds for a class that was
defined in a notebook. It cannot see data that the code reads from a file as it runs.
"""

import dis
import hashlib
import importlib
import inspect
import io
import pickle
import sys
import uuid
from contextlib import suppress
from pathlib import Path
from types import CodeType
from typing import Any

from bsplan.experiment.fingerprint import OUR_PACKAGES

_BOOKKEEPING = {"__dict__", "__weakref__", "__doc__", "__slotnames__", "_abc_impl"}
_BOOKKEEPING |= {"__firstlineno__", "__dataclass_fields__", "__dataclass_params__"}


class OwnCode(pickle.Pickler):
    """Walks `parts` and everything of the user's that they refer to.

    Attributes:
        digest: changes with that code and the values that it uses. If some part cannot be read,
            it is new every time, so nothing is answered from a cache.
        ours: the modules of bsplan and its extras that the parts use.
        local: the user's modules that are not installed, so that a worker may lack them.
    """

    def __init__(self, parts: list[Any]) -> None:
        super().__init__(buffer := io.BytesIO())
        self.fast = True  # equal values give equal bytes, whether or not they are one object
        self.ours: set[str] = set()
        self.local: set[str] = set()
        self._named = {str(getattr(part, "__module__", "")).partition(".")[0] for part in parts}
        self._seen: dict[int, Any] = {}
        try:
            self.dump(parts)
            self.digest = hashlib.sha256(buffer.getvalue()).hexdigest()[:16]
        except Exception:  # pickle raises many kinds of error on what it cannot write
            self.digest = uuid.uuid4().hex[:16]

    def persistent_id(self, value: Any) -> Any:
        """What is written in place of `value`; None writes the value itself."""
        if isinstance(value, set | frozenset):
            return sorted(value, key=repr)
        if isinstance(value, CodeType):
            return [value.co_code, value.co_consts, value.co_names, value.co_varnames]
        if isinstance(value, property):
            return [value.fget]
        if not (inspect.ismodule(value) or inspect.isclass(value) or inspect.isfunction(value)):
            # A static method, a cached function or a compiled one stands for the function inside.
            inside = [getattr(value, name, None) for name in ("__wrapped__", "attrname")]
            return [inside[0] or value.func] if any(inside) else None
        module = value.__name__ if inspect.ismodule(value) else str(value.__module__)
        name = f"{module}:{getattr(value, '__qualname__', '')}"
        if id(value) in self._seen or not self._is_own(module):
            package = sys.modules.get(module.partition(".")[0])
            return f"{name} {getattr(package, '__version__', '')}"
        self._seen[id(value)] = value
        if inspect.isfunction(value):
            cells = [cell.cell_contents for cell in value.__closure__ or ()]
            used = list(_used(value.__code__, value.__globals__))
            return [name, value.__code__, value.__defaults__, value.__kwdefaults__, cells, used]
        skipped = _BOOKKEEPING if inspect.isclass(value) else {k for k in vars(value) if "__" in k}
        members = {key: each for key, each in vars(value).items() if key not in skipped}
        return [name, getattr(value, "__bases__", ()), members]

    def _is_own(self, module: str) -> bool:
        package = module.partition(".")[0]
        if package in OUR_PACKAGES:
            self.ours.add(module)
        if package in OUR_PACKAGES or (package in sys.stdlib_module_names):
            return False
        folders = Path(getattr(sys.modules.get(package), "__file__", None) or "").parts
        if {"site-packages", "dist-packages"} & set(folders):
            return package in self._named  # of a library that it only calls, the version will do
        self.local.add(module)
        return True


def _used(code: CodeType, namespace: dict[str, Any]) -> Any:
    """The global values that `code` names, and the modules that it imports as it runs."""
    yield from (namespace[name] for name in code.co_names if name in namespace and "__" not in name)
    steps = list(dis.get_instructions(code))
    for index, step in enumerate(steps):
        if step.opname == "IMPORT_NAME":
            level, names = (before.argval for before in steps[index - 2 : index])
            dots = "." * level if isinstance(level, int) else ""
            with suppress(ImportError):
                module = importlib.import_module(dots + step.argval, namespace.get("__package__"))
                yield module
                for name in names if isinstance(names, tuple) else ():
                    yield getattr(__import__(module.__name__, fromlist=[name]), name, None)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _used(constant, namespace)
