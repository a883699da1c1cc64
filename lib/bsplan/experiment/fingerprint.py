"""A short hash of the library code that decides a trial, so that no stale result is reused."""

import ast
import functools
import hashlib
import importlib.util
import sys
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

from bsplan.plugins import IMPORTED_AT

OUR_PACKAGES = ("bsplan", "bsplan_extras")
# Modules that the deciding code imports, but that store, list or report and decide nothing.
# So is all of bsplan.study, but for the two modules that drive a method.
_BOOKKEEPERS = {
    "bsplan",
    "bsplan._extras",
    "bsplan.experiment.cluster",
    "bsplan.experiment.fingerprint",
    "bsplan.experiment.own_code",
    "bsplan.plugins",
    "bsplan.storage",
}
_DRIVERS = {"bsplan.study.replay", "bsplan.study.resume"}
# These count only for the trials that use them: BoTorch, and what a `MapMethod` needs.
_IF_USED = {"bsplan.bo.reference", "bsplan.methods.maps", "bsplan.study.resume"}


def code_fingerprint(modules: Iterable[str] = ()) -> str:
    """The hash of the trial's code, of further `modules` of ours, and of all that they import.

    Comments, layout, docstrings, annotations and the wording of errors do not count.
    """
    hashes: dict[str, str] = {}
    waiting = {"bsplan.experiment.trial", "bsplan.study.replay", *modules}
    while waiting:
        if (name := waiting.pop()) not in hashes and _decides(name) and (found := _read(name)):
            hashes[name] = found[0]
            waiting |= found[1] - _IF_USED
            if "bsplan.methods.maps" in {name, *found[1]} and not name.startswith("bsplan.study"):
                waiting |= {"bsplan.methods.maps", "bsplan.study.resume"}
    return hashlib.sha256(repr(sorted(hashes.items())).encode()).hexdigest()[:16]


def _decides(module: str) -> bool:
    if f"{module}.".startswith("bsplan.study."):
        return module in _DRIVERS
    return module not in _BOOKKEEPERS


@functools.cache
def _read(module: str) -> tuple[str, set[str]] | None:
    """A module's hash and the names that it imports; None if it is no module of ours."""
    package, *parts = module.split(".")
    spec = importlib.util.find_spec(package) if package in OUR_PACKAGES else None
    if spec is None or spec.origin is None:
        return None
    stem = Path(spec.origin).parent.joinpath(*parts)
    path = next((p for p in (stem / "__init__.py", stem.with_suffix(".py")) if _is_file(p)), None)
    if path is None:
        return None
    if module in sys.modules and IMPORTED_AT < path.stat().st_mtime <= time.time():
        raise RuntimeError(
            f"{path} was edited after this process imported bsplan, so results of the old code "
            "could pass for the new. Restart the kernel or the program."
        )
    tree = ast.parse(path.read_bytes())
    home = module if path.name == "__init__.py" else module.rpartition(".")[0]
    imported = {name for node in ast.walk(tree) for name in imported_names(node, home)}
    return hashlib.sha256(" ".join(_meaning(tree)).encode()).hexdigest(), imported


def imported_names(node: ast.AST, package: str | None) -> set[str]:
    """The full names that a statement in `package` imports. Not all of them need be modules."""
    if isinstance(node, ast.ImportFrom):
        source = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
        return {source, *(f"{source}.{alias.name}" for alias in node.names)}
    return {alias.name for alias in node.names} if isinstance(node, ast.Import) else set()


def _is_file(path: Path) -> bool:
    """Whether the file exists in just this spelling, even where the system ignores case."""
    return path.is_file() and path.name in (each.name for each in path.parent.iterdir())


def _meaning(node: object) -> Iterator[str]:
    """The parts of a syntax tree that can change a result, alike in every Python version."""
    if isinstance(node, list):
        for each in node:
            yield from _meaning(each)
    elif not isinstance(node, ast.AST):
        yield repr(node)
    elif not (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)):
        yield f"{type(node).__name__}("
        for name, value in () if isinstance(node, ast.Raise) else ast.iter_fields(node):
            if value is not None and value != [] and name not in ("annotation", "returns"):
                yield name
                yield from _meaning(value)
        yield ")"
