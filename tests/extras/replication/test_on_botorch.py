"""The long run on BoTorch leaves whole tables when it is cut short, and goes on from them."""

import functools
import gzip
import shutil

import pytest

from bsplan.experiment import protocol, tables
from bsplan.experiment.trial import Trial
from bsplan_extras.replication import on_botorch


@pytest.fixture
def computed(monkeypatch):
    """The trials that were run, at a size that fits no GP."""
    small = functools.partial(protocol.trials, budget=2, cell_m=250)
    monkeypatch.setattr(protocol, "trials", small)
    monkeypatch.setitem(on_botorch.OPTIONS, "inner_steps", 0)
    monkeypatch.setitem(on_botorch.PLANNED, "random", range(6))
    seen, run = [], Trial.run
    monkeypatch.setattr(Trial, "run", lambda trial: seen.append(trial) or run(trial))
    return seen


def contents(folder):
    paths = sorted(folder.rglob("*.csv.gz"))
    return {path.relative_to(folder): gzip.decompress(path.read_bytes()) for path in paths}


def test_a_run_goes_on_from_its_tables_alone_to_the_same_bytes(tmp_path, computed):
    on_botorch.make(tmp_path / "whole", 3, workers=1)
    assert [(t.seed, t.n_tx) for t in computed[-6:]] == [(s, n) for s in range(3) for n in (7, 19)]
    on_botorch.make(tmp_path / "parts", 1, workers=1)
    for cache in list((tmp_path / "parts").rglob("cache")):
        shutil.rmtree(cache)
    computed.clear()
    on_botorch.make(tmp_path / "parts", 3, workers=1)
    assert {(trial.method, trial.seed) for trial in computed} == {("nested", 1), ("nested", 2)}
    assert contents(tmp_path / "parts") == contents(tmp_path / "whole")
    assert len(tables.load(tmp_path / "parts")) == 2 * 4 * 6

    record = tmp_path / "parts/nested/trials_n7_e0.json"
    record.write_text(record.read_text().replace('fingerprint": "', 'fingerprint": "other'))
    computed.clear()
    on_botorch.make(tmp_path / "parts", 3, workers=1)
    assert [(trial.n_tx, trial.seed) for trial in computed] == [(7, 0)]  # the cache has the others
