"""A hash of a user's own classes and functions, so that no edit is answered from a cache.

It is the hash of a pickle of the objects in memory. A hash of files would miss a class from a
notebook, and would file the results of code that was not reloaded under its edited text. It
cannot see data that the code reads from a file as it runs.
"""

import ast
import functools
import hashlib
import importlib.util
import inspect
import io
import linecache
import pickle
import sys
import uuid
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType
from typing import Any

from bsplan.experiment.fingerprint import OUR_PACKAGES, imported_names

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
            used = list(self._used(value.__code__, value.__globals__))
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
        if _is_installed(getattr(sys.modules.get(package), "__file__", None) or ""):
            return package in self._named  # of a library that it only calls, the version will do
        self.local.add(module)
        return True

    def _used(self, code: CodeType, namespace: dict[str, Any]) -> Iterator[Any]:
        """The global values that `code` names, and the modules that its source text imports."""
        yield from (namespace[n] for n in code.co_names if n in namespace and "__" not in n)
        for inner in code.co_consts:
            if isinstance(inner, CodeType):
                yield from self._used(inner, namespace)
        linecache.checkcache(code.co_filename)
        source = "".join(linecache.getlines(code.co_filename))  # a file, or a notebook's cell
        if not source and any(map(_is_local_module, set(code.co_names) - set(namespace))):
            raise OSError("It may import a module of the user's, and has no text that would tell.")
        lines = {line for *_, line in code.co_lines()}
        for node in _imports(source):
            if node.lineno in lines:
                for name in sorted(imported_names(node, namespace.get("__package__"))):
                    with suppress(ImportError):  # it may name what a module holds
                        yield importlib.import_module(name)


@functools.lru_cache(maxsize=32)
def _imports(source: str) -> list[ast.Import | ast.ImportFrom]:
    return [n for n in ast.walk(ast.parse(source)) if isinstance(n, ast.Import | ast.ImportFrom)]


def _is_local_module(name: str) -> bool:
    package = name.partition(".")[0]
    if not package or "__" in package or package in {*OUR_PACKAGES, *sys.stdlib_module_names}:
        return False
    spec = importlib.util.find_spec(package)
    return bool(spec and spec.origin and not _is_installed(spec.origin))


def _is_installed(file: str) -> bool:
    return bool({"site-packages", "dist-packages"} & set(Path(file).parts))
