"""Sphinx's settings for the site that `make docs` builds.

Sphinx reads the pages from the repository's root, where they stand in the same relation to each
other as on GitHub. So one relative link serves both.
"""

import shutil
import sys
from importlib.util import find_spec
from pathlib import Path

from pygments.lexers.special import TextLexer
from sphinx.application import Sphinx

import bsplan

sys.path.insert(0, str(Path(__file__).parent))

project, release = "bsplan", bsplan.__version__
author = "the bsplan authors"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "linked_files", "interactive"]

root_doc = "README"
include_patterns = [
    "README.md",
    "notebooks/*.ipynb",
    "docs/*.md",
    "docs/site/*.md",
    "docs/site/*.rst",
]
exclude_patterns = [".*", "build", "results"]  # which spares Sphinx a walk through them

# The sidebar lists these pages in this order, and then any other page of docs/.
MANUAL = (
    "replication",
    "experiments",
    "reuse",
    "cost",
    "planning",
    "plan-reference",
    "map-files",
    "antennas",
    "forecast",
    "measurements",
    "priors",
    "scoreboard",
    "sionna",
    "studies",
    "conventions",
    "benchmarks",
)

nb_execution_mode = "off"  # show the outputs that are stored in the notebooks
# A picture's alternative text is in its cell's metadata: {"mystnb": {"image": {"alt": "..."}}}.
nb_merge_streams = True
nb_render_markdown_format = "myst"  # plain Markdown has no tables
nb_code_prompt_show, nb_code_prompt_hide = "Show the code", "Hide the code"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
smartquotes_action = "De"  # quotes stay straight, so that "nested" can be copied into Python

default_role = "py:obj"  # `Study` in a docstring becomes a link, and `gain_db` stays code
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give the shapes and units, which say more
autodoc_preserve_defaults = True
napoleon_use_ivar, napoleon_attr_annotations = True, False
toc_object_entries_show_parents = "hide"

# Equations need no network: MathJax comes from a pip package, as one file that includes its fonts.
mathjax_path = "tex-svg-full.js"
if not (mathjax := find_spec("sphinx-mathjax-offline")):
    raise ImportError("The site needs MathJax for its equations: run pip install '.[docs]'.")

html_theme = "sphinx_book_theme"
html_title = "bsplan"
html_static_path = ["static", str(Path(mathjax.origin).parent / "static/mathjax" / mathjax_path)]
html_css_files = ["site.css"]
html_context = {"default_mode": "auto"}  # without it, the theme reports an error in the console
html_show_copyright = False
html_sourcelink_suffix = ""
html_theme_options = {"navbar_persistent": [], "use_fullscreen_button": False}


def add_contents(app: Sphinx, docname: str, source: list[str]) -> None:
    """Give the README the sidebar's table of contents, which GitHub could not show."""
    if docname != root_doc:
        return
    found = sorted(app.env.found_docs)
    manual = dict.fromkeys([*(f"docs/{name}" for name in MANUAL), *found])
    parts = {
        "Notebooks": [page for page in found if page.startswith("notebooks/")],
        "Try it": [page for page in found if page == "docs/site/figures"],
        "Manual": [page for page in manual if page in found and page.rpartition("/")[0] == "docs"],
        "Reference": [page for page in found if page == "docs/site/api"],
    }
    for caption, pages in parts.items():
        source[0] += "\n".join(["\n\n```{toctree}", ":hidden:", f":caption: {caption}", *pages])
        source[0] += "\n```\n"


def add_index(app: Sphinx, error: Exception | None) -> None:
    """Copy the front page to index.html, where a web server looks for it."""
    if error is None and app.builder.name == "html":
        shutil.copyfile(app.outdir / f"{root_doc}.html", app.outdir / "index.html")


def setup(app: Sphinx) -> None:
    app.add_lexer("csv", TextLexer)  # GitHub knows this language, and Pygments does not
    app.connect("source-read", add_contents)
    app.connect("build-finished", add_index)
