import subprocess
import sys
from contextlib import contextmanager
from types import SimpleNamespace

import pytest


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """A Dask scheduler on this machine with no workers. `with cluster.worker():` adds one."""
    import distributed

    home = tmp_path_factory.mktemp("cluster")

    @contextmanager
    def started(*arguments):
        local = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
        command = [sys.executable, "-m", "dask", *arguments, *local, "--scheduler-file", "s.json"]
        process = subprocess.Popen(command, cwd=home, stderr=subprocess.DEVNULL)
        try:
            yield process
        finally:
            process.kill()
            process.wait()

    with started("scheduler", "--port", "0"):
        with distributed.Client(scheduler_file=home / "s.json", timeout=120) as client:
            address = client.scheduler.address
        yield SimpleNamespace(
            address=address,
            worker=lambda threads=1: started("worker", "--nthreads", str(threads), "--no-nanny"),
        )
