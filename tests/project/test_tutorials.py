"""The stored tutorials show their results, and nothing of the machine that ran them."""

import json
import re
from pathlib import Path

import pytest

NOTEBOOKS = sorted((Path(__file__).parents[2] / "tutorials").glob("*.ipynb"))


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_tutorial_is_stored_with_clean_outputs(path):
    cells = [c for c in json.loads(path.read_text("utf-8"))["cells"] if c["cell_type"] == "code"]
    assert [cell["execution_count"] for cell in cells] == list(range(1, len(cells) + 1))
    outputs = [output for cell in cells for output in cell["outputs"]]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not any(output.get("name") == "stderr" for output in outputs)
    texts = [output.get("text") or output.get("data", {}).get("text/plain") for output in outputs]
    shown = "".join(line for text in texts for line in text or ())
    assert not re.search(r"[\s'\"]/\w+/\w+|\w:\\|it/s", shown)
    assert any("assert " in "".join(cell["source"]) for cell in cells)
