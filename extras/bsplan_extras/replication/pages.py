"""The parts of the README and of docs/replication.md that are written from the stored trials.

Each stands between `<!-- generated: NAME -->` and `<!-- end -->`. To write them anew, run
`python -m bsplan_extras.replication.pages` in the repository's root. That also draws the figures
that only those pages show and, with `--notebook`, runs the one notebook that shows results/botorch.
"""

import argparse
import re
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from bsplan.experiment import tables
from bsplan.experiment.curves import Curves
from bsplan.storage import write_atomically
from bsplan_extras.replication import agreement, quotes

PAGES = ("README.md", "docs/replication.md")
NOTEBOOK = "notebooks/11_causes.ipynb"
_PART = re.compile(r"(<!-- generated: (\w+) -->\n)(.*?)(<!-- end -->)", re.DOTALL)


def has_generated_parts(results: Path) -> bool:
    """Whether `results` is the folder of a checkout, whose pages quote it."""
    paths = _paths(results)
    is_quoted = results.resolve().name == "results" and all(path.exists() for path in paths)
    return is_quoted and any(_PART.search(path.read_text("utf-8")) for path in paths)


def differences(results: Path) -> list[str]:
    """A sentence for each part that is missing, or is not what the trials in `results` give."""
    fresh, faults = quotes.parts(results), []
    for path, name, stored in _stored_parts(results):
        lines, wanted = stored.strip().splitlines(), fresh.pop(name, "").splitlines()
        if lines != wanted:
            line = next((line for line in wanted if line not in lines), "its lines and no others")
            faults.append(f"{path}: the part {name!r} should have {line}")
    return faults + [f"No page has the part {name!r}" for name in fresh]


def rewrite(results: Path) -> None:
    fresh = quotes.parts(results)
    for path in _paths(results):
        write_atomically(path, filled(path.read_text("utf-8"), fresh).encode())


def filled(text: str, parts: dict[str, str]) -> str:
    """A page's `text`, with each generated part replaced by the one of its name in `parts`."""
    return _PART.sub(lambda m: f"{m[1]}\n{parts[m[2]]}\n\n{m[4]}", text)


def redraw(results: Path) -> None:
    """The README's figure, and Fig. 3 from BoTorch alone if that has any trial."""
    from bsplan.plots import style
    from bsplan_extras.replication import report_plots

    style.use_style()
    default, figures = Curves(tables.load(results / "paper")), results / "figures"
    style.save(report_plots.front_page(default), figures / "front_page", ("png",))
    if pairs := agreement.pairs(agreement.load(results / agreement.FOLDER), default):
        style.save(report_plots.on_botorch(pairs), figures / agreement.FIGURE, ("png",))
    else:
        (figures / f"{agreement.FIGURE}.png").unlink(missing_ok=True)


def _paths(results: Path) -> list[Path]:
    return [results.resolve().parent / page for page in PAGES]


def _stored_parts(results: Path) -> Iterator[tuple[Path, str, str]]:
    for path in _paths(results):
        for part in _PART.finditer(path.read_text("utf-8")):
            yield path, part[2], part[3]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--notebook", action="store_true", help=f"also run {NOTEBOOK}")
    arguments = parser.parse_args()
    redraw(Path("results"))
    rewrite(Path("results"))
    if arguments.notebook:
        command = [sys.executable, "-m", "nbconvert", "--to", "notebook", "--execute", "--inplace"]
        options = ["--coalesce-streams", "--ExecutePreprocessor.record_timing=False"]
        subprocess.run([*command, *options, NOTEBOOK], check=True)


if __name__ == "__main__":
    main()
