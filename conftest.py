"""Settings and fixtures for every test, doctest and notebook that pytest runs."""

import os
from importlib.util import find_spec

import pytest

os.environ.setdefault("OMP_NUM_THREADS", "1")  # the tests run side by side, one to a core
os.environ.setdefault("BSPLAN_QUIET", "1")  # word of compiling is no part of a notebook's output


@pytest.fixture(scope="session")
def geo():
    needed = ("openpyxl", "pyogrio", "pyproj", "rasterio", "shapely")
    missing = [name for name in needed if not find_spec(name)]
    if missing:
        message = f"Geographic files are not tested without {missing}: pip install '.[geo]'."
        (pytest.fail if os.environ.get("BSPLAN_REQUIRE_GEO") == "1" else pytest.skip)(message)


@pytest.fixture(scope="session")
def sionna():
    from bsplan_extras.sionna import _backend  # NumPy must load after the settings above

    try:
        return _backend.load()[0]
    except ImportError as error:
        if os.environ.get("BSPLAN_REQUIRE_SIONNA") == "1":
            raise
        pytest.skip(f"No ray tracing is tested. {error}")


@pytest.fixture(autouse=True)
def _doctests_of_ray_tracing_need_sionna(request):
    if request.node.name.startswith("bsplan_extras.sionna."):
        request.getfixturevalue("sionna")
