"""Every name that a release showed its users is still there.

tests/data/released-names.txt lists what the notebooks, docs and benchmarks of versions 0.1 and 0.2
named, and what their packages exported. Add a new release's names to it, and never remove one.
"""

import pkgutil
from pathlib import Path

NAMES = (Path(__file__).parents[1] / "data" / "released-names.txt").read_text().split()


def is_there(name):
    try:
        pkgutil.resolve_name(name)
    except (ImportError, AttributeError):
        return False
    return True


def test_every_released_name_is_still_there():
    assert "bsplan.optimize" in NAMES
    assert not is_there("bsplan.experiment.tables.no_such_name")
    assert [name for name in NAMES if not is_there(name)] == []
