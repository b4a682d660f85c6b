"""Build the site from pages that also read as plain files, the notebooks and the docstrings."""

import inspect
import re
import shutil
from pathlib import Path
from typing import Any

import xtfm

project = "xtfm"
copyright = "The xtfm developers"
release = xtfm.__version__
extensions = ["myst_nb", "numpydoc", "sphinx.ext.autodoc"]
highlight_language = "none"
myst_heading_anchors = 3
nb_execution_mode = "off"
# The text of a summary keeps its columns, and the theme would squeeze its HTML.
nb_mime_priority_overrides = [("html", "text/html", None)]
autodoc_member_order = "bysource"
autodoc_typehints = "none"
numpydoc_show_class_members = False
html_theme = "pydata_sphinx_theme"
html_title = "xtfm"
html_show_sourcelink = False
html_theme_options = {"navbar_center": [], "secondary_sidebar_items": []}
html_sidebars = {"**": ["pages.html"]}
templates_path = ["_theme"]

DOCS = Path(__file__).parent
GENERATED = DOCS / "generated"
NAMES = [
    *(name for name in xtfm.__all__ if callable(getattr(xtfm, name))),
    "datasets.food_trade",
]


def write_generated_pages(_: Any) -> None:
    """Copy the notebooks, and write a page for each public name."""
    shutil.rmtree(GENERATED, ignore_errors=True)
    GENERATED.mkdir()
    for notebook in DOCS.parent.glob("examples/*.ipynb"):
        shutil.copy(notebook, GENERATED)
    for name in NAMES:
        is_class = inspect.isclass(getattr(xtfm, name, None))
        entry = (
            f"autoclass:: xtfm.{name}()\n   :members:\n   :inherited-members:"
            if is_class
            else f"autofunction:: xtfm.{name}"
        )
        page = f":orphan:\n\n{name}\n{'=' * len(name)}\n\n.. {entry}\n"
        (GENERATED / f"xtfm.{name}.rst").write_text(page, "utf-8")


def navigation(index: str) -> str:
    """Turn each of the index's lists of links into a part of the sidebar."""
    parts = []
    for section in index.split("\n## ")[1:]:
        pages = "\n".join(re.findall(r"^- \[.*?\]\((.*?)\)", section, re.MULTILINE))
        caption = section.partition("\n")[0]
        parts.append(f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n{pages}\n```\n")
    return "".join(parts)


def with_links(text: str, owner: Any, prefix: str) -> str:
    """Link the code that starts with a member of `owner`, or a class, to its docstring."""

    def linked(code: re.Match) -> str:
        name = code[1]
        if name[:1].isupper() and name in NAMES:
            return f"[{code[0]}](#xtfm.{name})"
        is_member = name in NAMES if owner is xtfm else name in dir(owner)
        return f"[{code[0]}](#{prefix}.{name})" if is_member else code[0]

    return re.sub(r"`([\w.]*)[^`\n]*`", linked, text)


def adapt_page(_: Any, name: str, source: list[str]) -> None:
    """Add what a plain file has no use for."""
    text = re.sub(r"\.\./examples/(\w+\.ipynb)", r"generated/\1", source[0])
    if name == "index":
        text += navigation(text)
    if name == "api":
        text = "\n## ".join(
            with_links(part, xtfm.TensorFactorFit, "xtfm.TensorFactorFit")
            if part.startswith("`TensorFactorFit`")
            else with_links(part, xtfm, "xtfm")
            for part in text.split("\n## ")
        )
    source[0] = text


def setup(app: Any) -> None:
    """Register the two steps with Sphinx."""
    app.connect("builder-inited", write_generated_pages)
    app.connect("source-read", adapt_page)
