"""The manual's index, its first page's numbers, and the citation. `make docs` checks the site."""

import re
from configparser import ConfigParser
from pathlib import Path

import pytest

import rydqutip as rq

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"


def test_the_index_lists_every_page_once():
    listed = re.findall(r"^- \[.*?\]\(([\w-]+\.md)\)", (DOCS / "index.md").read_text("utf-8"), re.M)
    assert sorted([*listed, "index.md"]) == sorted(page.name for page in DOCS.glob("*.md"))


def test_the_citation_is_of_this_version():
    setup = ConfigParser()
    setup.read(ROOT / "setup.cfg")
    stated = dict(re.findall(r"^([\w-]+): (.*)", (ROOT / "CITATION.cff").read_text("utf-8"), re.M))
    assert stated["version"] == rq.__version__
    assert (stated["title"], stated["license"]) == (
        setup["metadata"]["name"],
        setup["metadata"]["license"],
    )


@pytest.mark.long
def test_the_table_of_the_first_page_is_what_its_example_gives():
    page, names = (DOCS / "how-it-works.md").read_text("utf-8"), {}
    exec(re.search(r"```python\n(.*?)^print", page, re.DOTALL | re.MULTILINE)[1], names)
    rows = [line.strip("| ").split(" | ") for line in re.findall(r"^\| \d.*", page, re.MULTILINE)]
    assert len(rows) == 4
    for blockade, *stated in rows:
        result = rq.solve(names["device"].replace({"probe.blockade": float(blockade)}))
        figures = ("absorption", "efficiency", "gain", "loss_scattering", "loss_output")
        assert stated == [f"{getattr(result, n):.{0 if n == 'gain' else 2}f}" for n in figures]
