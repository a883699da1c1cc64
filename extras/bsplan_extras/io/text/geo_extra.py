"""The optional packages for geography, which load when they are first needed."""

from importlib import import_module
from types import ModuleType


def require(module: str, what: str) -> ModuleType:
    """Import `module`, or raise a ValueError that says that `what` needs the geo extra."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ValueError(
            f"{what} needs the geo extra, and {module.partition('.')[0]} could not be loaded "
            f"({error}). In your clone of bsplan, run: pip install '.[geo]'"
        ) from None
