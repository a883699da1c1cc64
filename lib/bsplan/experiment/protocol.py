"""The paper's experiments: which trials make a setting, and which settings make a profile."""

from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from typing import Any

from bsplan import checks, plugins
from bsplan.experiment.curves import Curves
from bsplan.experiment.trial import Trial
from bsplan.methods import as_method
from bsplan.methods.settings import Settings

__all__ = ["PAPER_METHODS", "PROFILES", "SERIES", "STATION_COUNTS", "Curves", "Profile", "trials"]

# A series is one curve of a figure. These are the paper's, each with its method and kernel.
SERIES = {
    "nested": ("nested", "rbf"),
    "placement": ("placement", "rbf"),
    "regular": ("regular", "rbf"),
    "pure": ("pure", "rbf"),
    "random": ("random", "rbf"),
    "nested/scaled_rbf": ("nested", "scaled_rbf"),
    "nested/matern52": ("nested", "matern52"),
}
PAPER_METHODS = tuple(name for name in SERIES if "/" not in name)
STATION_COUNTS = (7, 19)


@dataclass(frozen=True)
class Profile:
    n_trials: int
    errors_db: tuple[float, ...]


PROFILES = {"quick": Profile(8, (0, 4, 10)), "paper": Profile(100, (0, 2, 4, 6, 8, 10))}


def trials(
    names: Iterable[Any],
    seeds: Iterable[int],
    settings: Settings | dict[str, Any],
    **parameters: Any,
) -> list[Trial]:
    """Each series on each seed. `parameters` are further fields of `Trial`.

    A series is a method, or "method/kernel" to give it a kernel of its own. If `settings` is a
    dictionary of options, each method takes those that it knows.
    """
    options = settings if isinstance(settings, dict) else settings.as_options()
    series: dict[tuple[str, Any], tuple[Any, Settings]] = {}
    known: set[str] = set()
    for name in names:
        method, _, kernel = name.partition("/") if isinstance(name, str) else (name, "", "")
        kind = as_method(method).options
        known |= (own := {field.name for field in fields(kind)})
        chosen = kind(**{key: value for key, value in options.items() if key in own})
        chosen = replace(chosen, kernel=kernel) if kernel else chosen
        key = plugins.name_of(method), chosen.kernel
        if series.setdefault(key, (method, chosen))[0] != method:
            raise ValueError(f"Two methods are both called {key[0]}. Rename one of the classes.")
    if not series:
        raise ValueError("methods is empty: name at least one, such as 'nested'.")
    for option in options:
        checks.choice("option", option, sorted(known))
    return [
        Trial(method, seed=seed, settings=chosen, **parameters)
        for seed in seeds
        for method, chosen in series.values()
    ]
