"""A progress bar for the work between two simulations, where the problem makes that work long."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from tqdm import tqdm

from bsplan.radio.scenario import Scenario

Item = TypeVar("Item")
MANY_LINKS = 2_000_000  # stations times receivers; from here on, a stage takes about a second


def steps(items: Iterable[Item], what: str, scenario: Scenario) -> Iterable[Item]:
    """`items`, counted off on the standard error stream if the problem is large."""
    is_shown = scenario.n_tx * scenario.n_rx >= MANY_LINKS and not os.environ.get("BSPLAN_QUIET")
    return tqdm(items, f"bsplan: {what}", leave=False, unit="step") if is_shown else items


@contextmanager
def stage(what: str, scenario: Scenario) -> Iterator[None]:
    """The same for work that is done in one piece."""
    for _ in steps([None], what, scenario):
        yield
