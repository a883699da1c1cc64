"""A Sphinx extension that turns `<!-- interactive: NAME -->` into an interactive figure.

The comment may stand in any Markdown page or cell. GitHub and Jupyter show nothing for it, so a
static picture should stand nearby. A figure is `figure_data.NAME`, which computes its numbers, and
static/figures/NAME.js, which draws them. The numbers are written as a script too, because a page
that is opened from a file may load scripts, but may not fetch data.
"""

import json
import re
from typing import Any

from docutils import nodes
from figure_data import FIGURES
from sphinx.application import Sphinx
from sphinx.util import logging

MARK = re.compile(r"\s*<!-- interactive: (\S+) -->\s*")
FIGURE = (
    '<figure class="interactive" id="interactive-{name}">'
    "<noscript>This figure needs JavaScript.</noscript></figure>"
)


def place_figures(app: Sphinx, doctree: nodes.document) -> None:
    for node in list(doctree.findall(nodes.raw)):
        if not (mark := MARK.fullmatch(node.astext())):
            continue
        if (name := mark[1]) in FIGURES:
            node.replace_self(nodes.raw("", FIGURE.format(name=name), format="html", figure=name))
        else:
            message = f"There is no interactive figure {name!r}. Choose from {list(FIGURES)}."
            logging.getLogger(__name__).warning(message, location=node)


def add_scripts(
    app: Sphinx, page: str, template: str, context: dict[str, Any], doctree: nodes.document | None
) -> None:
    """Give a page the scripts of its figures, and compute each figure's numbers once a build."""
    names = [n["figure"] for n in doctree.findall(nodes.raw) if "figure" in n] if doctree else []
    written = vars(app.builder).setdefault("written_figures", set())
    if names:
        app.add_css_file("figures/figures.css")
        app.add_js_file("figures/parts.js", loading_method="defer")
    for name in names:
        if name not in written:
            data = json.dumps(FIGURES[name](app.srcdir), separators=",:", allow_nan=False)
            path = app.outdir / "_static" / "figures" / f"{name}-data.js"
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(f"bsplan.data.{name} = {data};\n", "utf-8")
            written.add(name)
        for script in (f"{name}-data", name):
            app.add_js_file(f"figures/{script}.js", loading_method="defer")


def setup(app: Sphinx) -> None:
    app.connect("doctree-read", place_figures)
    app.connect("html-page-context", add_scripts)
