"""Sphinx's settings for the manual, which `make docs` builds.

The source folder is the repository's root, so the links between the README, the pages and the
tutorials are the same here as on GitHub. The pages hold no directives: the menu comes from the
lists in index.md, and the API reference from the package's public names.
"""

import re
import sys
from pathlib import Path

from docutils import nodes
from sphinx.util import logging

import rydqutip

sys.path.insert(0, str(Path(__file__).parent))

project = "rydqutip"
author = "The rydqutip developers"
release = rydqutip.__version__

extensions = ["myst_nb", "sphinx-mathjax-offline", "sphinx_copybutton", "api_pages"]
root_doc = "docs/index"
include_patterns = ["README.md", "CHANGELOG.md", "docs/**", "tutorials/*.ipynb"]
exclude_patterns = [".*", "build", "**/.ipynb_checkpoints"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
# GitHub also takes a fenced block of "math", and $$ inside a paragraph.
myst_fence_as_directive = ["math"]
myst_dmath_double_inline = True
# `make notebooks` runs the tutorials; the site shows their stored outputs.
nb_execution_mode = "off"
nb_merge_streams = True
# Quotes stay straight, so that "69S1/2" can be copied.
smartquotes_action = "D"
highlight_language = "none"

default_role = "py:obj"
add_module_names = False
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autosummary_generate = False
napoleon_google_docstring = False
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_param = False
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"rydqutip {release}"
html_static_path = ["manual.css"]
html_css_files = ["manual.css"]
html_show_copyright = False
html_copy_source = False
copybutton_exclude = ".linenos, .gp, .go"

TUTORIALS = re.compile(r"^- \[.*\]\(\.\./tutorials/\).*$", re.MULTILINE)
REMOTE = re.compile(r'<(?:script|link|img)\b[^>]*\b(?:src|href)="((?:https?:)?//[^"]*)')
# One symbol's index, as in Ω_p or Q_{n+1}, or an exponent, as in e^(−d).
SCRIPT = re.compile(
    r"(?<![A-Za-z_.])(?!c_ops)([^\W\d_])_"
    r"(?:([A-Za-z0-9]{1,6}['′]?)(?![A-Za-z0-9_]|\.\w)|\{(.*?)\})"
    r"|\^\(([^()]*)\)"
)


def add_menu(app, name, source):
    """Turn the list under each heading of index.md into one part of the menu."""
    if name != root_doc:
        return
    start, *parts = re.split(r"^(?=## )", source[0], flags=re.MULTILINE)
    for part in parts:
        caption = part.partition("\n")[0].removeprefix("## ")
        pages = re.findall(r"^- \[(.*?)\]\(([^)]+)\.md\)", part, re.MULTILINE)
        menu = f"```{{toctree}}\n:caption: {caption}\n:hidden:\n:glob:\n\n"
        menu += "".join(f"{title} <{path}>\n" for title, path in pages)
        if TUTORIALS.search(part):
            notebooks = sorted(Path(app.srcdir).glob("tutorials/*.ipynb"))
            part = TUTORIALS.sub(
                "\n".join(f"1. [](../tutorials/{n.name})" for n in notebooks), part
            )
            menu += "../tutorials/*\n"
        start += f"{part}\n{menu}```\n\n"
    source[0] = start


def typeset_scripts(app, tree):
    """Lower the indices and raise the exponents of formulas that are written in plain text."""
    for text in list(tree.findall(nodes.Text)):
        parent = text.parent
        if not isinstance(parent, nodes.paragraph) and "equation" not in parent["classes"]:
            continue
        plain, parts, done = text.astext(), [], 0
        for found in SCRIPT.finditer(plain):
            symbol, index, long_index, exponent = found.groups("")
            script = nodes.superscript if exponent else nodes.subscript
            parts.append(nodes.Text(plain[done : found.start()] + symbol))
            parts.append(script(text=index + long_index + exponent))
            done = found.end()
        if parts:
            parent.replace(text, [*parts, nodes.Text(plain[done:])])


def finish(app, error):
    """Lead from the site's root to its first page, and check that no page needs a network."""
    if error:
        return
    site = Path(app.outdir)
    forward = f'<!DOCTYPE html><meta http-equiv="refresh" content="0; url={root_doc}.html">\n'
    (site / "index.html").write_text(forward)
    for page in site.rglob("*.html"):
        for address in REMOTE.findall(page.read_text("utf-8")):
            logging.getLogger(__name__).warning(f"{page} loads {address}, so it fails offline")


def setup(app):
    app.connect("source-read", add_menu)
    app.connect("doctree-read", typeset_scripts)
    app.connect("build-finished", finish)
