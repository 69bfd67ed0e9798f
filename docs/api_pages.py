"""A Sphinx extension that gives each public name a page, from its NumPy-style docstring."""

import inspect
import re
import shutil
from pathlib import Path
from textwrap import dedent, indent
from types import ModuleType

import rydqutip
from rydqutip.records import Record

#: The heading under which api.md lists the names that each part of the package defines.
HEADINGS = {
    "model": "Models",
    "schemes": "Ready-made schemes",
    "solvers": "Solvers and their results",
    "detection": "Solvers and their results",
    "records": "Solvers and their results",
    "builders": "Operators",
    "operators": "Operators",
    "studies": "Studies",
    "files": "Files",
    "storage": "Files",
    "lab": "Laboratory units and atomic data",
    "plot": "Plots",
    "closed_forms": "Closed forms",
    "paper": "The paper",
}
OTHERS = "Errors and bug reports"


def public_names():
    """Yield the module, the name and the object of all that the package exports."""
    for name in rydqutip.__all__:
        value = getattr(rydqutip, name)
        if isinstance(value, ModuleType):
            yield from ((value.__name__, own, getattr(value, own)) for own in value.__all__)
        else:
            yield "rydqutip", name, value


def class_directive(cls, name):
    foreign = ", ".join(b.__name__ for b in cls.__mro__ if not b.__module__.startswith("rydqutip"))
    return f".. autoclass:: {name}\n   :members:\n   :inherited-members: {foreign}\n"


def write_pages(app):
    folder = Path(app.confdir, "api")
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    public = [value for *_, value in public_names()]
    for module, name, value in public_names():
        title = f"{module}.{name}".removeprefix("rydqutip.")
        page = f"{title}\n{'=' * len(title)}\n\n.. currentmodule:: {module}\n\n"
        if isinstance(value, type):
            page += class_directive(value, name)
        else:
            page += f".. autofunction:: {name}\n"
            # The attributes of what a function returns are public, even if its class is not.
            returned = inspect.signature(value).return_annotation
            ours = isinstance(returned, type) and returned.__module__.startswith("rydqutip")
            if ours and returned not in public:
                page += "\n.. rubric:: What it returns\n\n"
                page += class_directive(returned, f"{returned.__module__}.{returned.__name__}()")
                page += "   :no-index:\n"
        (folder / f"{page_name(module, name)}.rst").write_text(page, "utf-8")


def page_name(module, name):
    # Some file systems would take `Optimum` and a function `optimum` for one page.
    return f"{module}.{name}{'-class' if name[0].isupper() else ''}"


def list_names(app, page, source):
    """Add the tables of names, each with its docstring's first line, to api.md."""
    if page != "docs/api":
        return
    groups = {heading: [] for heading in (*HEADINGS.values(), OTHERS)}
    for module, name, value in public_names():
        part = (value.__module__ if module == "rydqutip" else module).split(".")[1]
        groups[HEADINGS.get(part, OTHERS)].append((module, name))
    for heading, names in groups.items():
        rows = "".join(f"   {f'{m}.{n}'.removeprefix('rydqutip.')}\n" for m, n in names)
        pages = "".join(f"   api/{page_name(*name)}\n" for name in names)
        source[0] += (
            f"\n## {heading}\n\n```{{eval-rst}}\n.. currentmodule:: rydqutip\n\n"
            f".. autosummary::\n   :nosignatures:\n\n{rows}\n"
            f".. toctree::\n   :hidden:\n\n{pages}```\n"
        )


def plain_text(app, what, name, value, options, lines):
    """Keep the docstrings' formulas from being read as reStructuredText.

    They are written for `help`, in plain Unicode: |r⟩ is no substitution and M* no emphasis, and
    an indented paragraph is a displayed equation.
    """
    text = "\n".join(lines)
    prose, *sections = re.split(r"^(?=\w[\w ]*\n-{3,}$)", text, flags=re.MULTILINE)
    equation = ".. parsed-literal::\n   :class: equation\n\n"
    paragraphs = [
        equation + indent(dedent(escape(block)), "   ") if block.startswith(" ") else escape(block)
        for block in prose.replace("::\n", ":\n").split("\n\n")
    ]
    sections = [part if part.startswith("Example") else escape(part) for part in sections]
    lines[:] = ("\n\n".join(paragraphs) + "".join(sections)).split("\n")


def escape(text):
    """Escape |, * and a word's closing _, except in code and in names such as **changes."""
    keep = r"``.*?``|`.*?`|^\*+\w+"
    return re.sub(rf"({keep})|[|*]|_\b", lambda m: m[1] or rf"\{m[0]}", text, flags=re.M | re.S)


def short_signature(app, what, name, value, options, signature, returns):
    """Hide the constructors of results, which are internal, and shorten the default scheme."""
    if isinstance(value, type) and issubclass(value, Record):
        return "", None
    if signature:
        signature = signature.replace(repr(rydqutip.schemes.paper()), "schemes.paper()")
        signature = signature.replace("<factory>", "...")
    return signature, returns


def setup(app):
    for extension in ("autodoc", "autosummary", "napoleon"):
        app.setup_extension(f"sphinx.ext.{extension}")
    app.connect("builder-inited", write_pages)
    app.connect("source-read", list_names)
    app.connect("autodoc-process-docstring", plain_text, priority=400)  # before napoleon
    app.connect("autodoc-process-signature", short_signature)
    return {"parallel_read_safe": True}
