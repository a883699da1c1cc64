"""Time and memory of reading a map near the size limits: `python benchmarks/large_map.py`.

Each file is written to a temporary folder and read in a fresh process, and the result is checked.
docs/map-files.md gives the figures. Name formats as arguments to run only those.
"""

import argparse
import multiprocessing
import os
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

import bsplan

N_COLUMNS, N_ROWS = 2200, 2227  # 4.9 million points, one metre apart
FORMATS = {  # the file's suffix, its first lines, the form of a point, and its last lines
    "csv": (".csv", "x,y,gain_db\n", "{x},{y},{gain}\n", ""),
    "decimal-commas-and-blanks": (".csv", "x;y;gain_db\n", "{x};{y};{comma}\n", ""),
    "insite": (".p2m", "# Distance(m) PathGain(dB)\n", "1 {x} {y} 1.5 0 {gain}\n", ""),
    "winprop": (".txt", "BEGIN_DATA\n", "{x} {y} {gain}\n", "END_DATA\n"),
    "asc": (
        ".asc",
        f"ncols {N_COLUMNS}\nnrows {N_ROWS}\nxllcenter 0\nyllcenter 0\ncellsize 1\n",
        "{gain} ",
        "\n",
    ),
}


def gain_db(x: int, y: int) -> float:
    return round(-60 - (x + y) / 50, 2)


def write(path: Path, first: str, point: str, last: str) -> None:
    gains = [f"{gain_db(i, 0):.2f}" for i in range(N_COLUMNS + N_ROWS)]
    commas = [gain.replace(".", ",") if i % 10 != 3 else "" for i, gain in enumerate(gains)]
    with path.open("w") as file:
        file.write(first)
        for y in reversed(range(N_ROWS)):
            file.writelines(
                point.format(x=x, y=y, gain=gains[x + y], comma=commas[x + y])
                for x in range(N_COLUMNS)
            )
        file.write(last)


def read(path: Path) -> float:
    """The CPU seconds of this whole process, with its imports."""
    receivers = [(x, y) for x in range(25, N_COLUMNS, 50) for y in range(25, N_ROWS, 50)]
    found = bsplan.read_map(path, receivers)
    np.testing.assert_allclose(found, [gain_db(x, y) for x, y in receivers])
    return time.process_time()


def measure(path: Path) -> tuple[float, float]:
    """The CPU seconds and the peak megabytes of a fresh process. Its memory is sampled."""
    with multiprocessing.get_context("spawn").Pool(1) as fresh:
        worker = psutil.Process(fresh.apply(os.getpid))
        reading, peak = fresh.apply_async(read, [path]), 0
        while not reading.ready():
            peak = max(peak, worker.memory_info().rss)
            reading.wait(0.005)
        return reading.get(), peak / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("formats", nargs="*", help=f"any of {', '.join(FORMATS)}")
    names = parser.parse_args().formats or list(FORMATS)
    if unknown := set(names) - set(FORMATS):
        parser.error(f"unknown formats: {', '.join(sorted(unknown))}")
    print(f"{'format':<28}{'file MB':>8}{'CPU s':>8}{'peak MB':>9}")
    for name in names:
        suffix, *parts = FORMATS[name]
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, f"map{suffix}")
            write(path, *parts)
            cpu_s, peak_mb = measure(path)
            print(f"{name:<28}{path.stat().st_size / 1e6:>8.0f}{cpu_s:>8.1f}{peak_mb:>9.0f}")


if __name__ == "__main__":
    main()
