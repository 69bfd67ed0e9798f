import shutil
from pathlib import Path

import pytest

from rydqutip.lab.atomic_data import alkali
from rydqutip.lab.atomic_data.rydberg_pair import as_pair


@pytest.fixture(scope="module")
def arc_pair(tmp_path_factory):
    """ARC's own pair calculation, with its scratch files in a folder of this process."""
    arc, folder = alkali.load_arc(), tmp_path_factory.mktemp("arc")
    for file in (Path(arc.__file__).parent / "data").glob("angularMatrix*"):
        shutil.copy(file, folder)

    class Private(arc.PairStateInteractions):
        dataFolder = str(folder)

    def build(pair):
        # Setting up a basis would otherwise rewrite ARC's tables in the home folder.
        alkali.atom(pair.species).updateDipoleMatrixElementsFile = lambda: None
        _, one, two, _ = as_pair(pair)
        return Private(alkali.atom(pair.species), *one.state, *two.state, one.m, two.m)

    return build
