"""Lets `import` find a module under the path that an earlier release gave it."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


class AliasFinder:
    """An import hook that answers an old path with the very module of the new path.

    The longest old path that matches counts, and a package takes its submodules along. A new path
    that ends in ".*" is for a package that was split up: only its public names are taken.
    """

    def __init__(self, aliases: dict[str, str]) -> None:
        self.aliases = sorted(aliases.items(), reverse=True)

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        for old, new in self.aliases:
            if name == old or (name.startswith(f"{old}.") and not new.endswith("*")):
                now = new + name.removeprefix(old)
                return ModuleSpec(name, self, loader_state=now, is_package=True)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, placeholder: ModuleType) -> None:
        assert placeholder.__spec__ is not None
        now = placeholder.__spec__.loader_state
        module = importlib.import_module(now.removesuffix(".*"))
        if now.endswith("*"):
            vars(placeholder).update({n: vars(module)[n] for n in vars(module).get("__all__", ())})
        else:
            sys.modules[placeholder.__name__] = module
