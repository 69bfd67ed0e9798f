"""Run the tutorials and store their outputs, as ``make tutorials`` does.

python tutorials/refresh.py [NOTEBOOK ...]
"""

import os
import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient

FOLDER = Path(__file__).parent


def refresh(path):
    notebook = nbformat.read(path, as_version=4)
    options = {"timeout": 1200, "record_timing": False, "coalesce_streams": True}
    NotebookClient(notebook, resources={"metadata": {"path": FOLDER}}, **options).execute()
    for cell in notebook.cells:
        if cell.cell_type != "code":
            continue
        # Standard error holds progress bars and file paths, which say nothing to a reader.
        for output in [output for output in cell.outputs if output.get("name") == "stderr"]:
            if "Warning" in output.text:
                sys.exit(f"{path.name} warns; mend it, or catch and print it:\n{output.text}")
            cell.outputs.remove(output)
    kernel = {"display_name": "Python 3", "language": "python", "name": "python3"}
    notebook.metadata = {"kernelspec": kernel, "language_info": {"name": "python"}}
    nbformat.write(notebook, path)


if __name__ == "__main__":
    os.environ.pop("MPLBACKEND", None)  # any other backend than the notebook's own stores no plots
    for path in map(Path, sys.argv[1:] or sorted(FOLDER.glob("*.ipynb"))):
        print(path.name, flush=True)
        refresh(path)
