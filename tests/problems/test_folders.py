"""The layout that docs/development.md describes."""

import pytest

from gpuplan.backend.kernel import KERNEL_FOLDER
from gpuplan.problems import problem_names
from tests.helpers import ROOT

PACKAGE = ROOT / "gpuplan"
ONLY_ON_A_GPU = ("block", "batch", "residence", "visit", "visits")
"""How warps and blocks share their work and their memory."""


@pytest.mark.parametrize("problem", problem_names())
def test_every_problem_has_the_same_files(problem):
    folder = PACKAGE / "problems" / problem
    assert {path.stem for path in folder.iterdir()} >= {"rules", "generate", "files", "methods", "anneal"}
    assert all(any(folder.rglob(name)) for name in ("score.py", "report.html"))
    assert (ROOT / "tests" / "problems" / problem).is_dir()


@pytest.mark.parametrize("file", sorted(KERNEL_FOLDER.rglob("*.cu*")), ids=lambda path: path.name)
def test_every_kernel_file_is_named_as_its_twin(file):
    folder, *rest = file.relative_to(KERNEL_FOLDER).with_suffix(".py").parts
    homes = {
        "common": ["backend", "search"],
        "propagation": ["propagation", "propagation/models"],
        "search": ["search"],
    }
    twins = [
        PACKAGE.joinpath(home, *rest)
        for home in homes.get(folder, [f"problems/{folder}/anneal", f"problems/{folder}"])
    ]
    assert any(twin.is_file() for twin in twins) or file.stem in ONLY_ON_A_GPU
