"""The forms in which people bring their networks: a folder each in the shared data."""

import json

import pytest

import gpuplan
from tests.conftest import DATA
from tests.helpers import cli
from tests.network.forms import assert_same_network

FOLDERS = [*DATA.glob("user-files/*/"), *DATA.glob("cases/files/*/")]
CASES = sorted(str(folder.relative_to(DATA)) for folder in FOLDERS if not (folder / "run.sh").exists())


def test_no_case_is_passed_over(shared):
    assert len(CASES) >= 49


@pytest.mark.parametrize("case", CASES)
def test_a_users_files_are_read_rightly_or_refused(shared, tmp_path, case):
    folder = shared / case
    expected = json.loads((folder / "expect.json").read_text())
    built, checked = cli("build", folder / "job.yaml", tmp_path / "job.h5"), cli("check", folder / "job.yaml")
    assert checked.exit_code == built.exit_code in (0, 2), built.output + checked.output
    if built.exit_code or expected["outcome"] == "refused-or-warned":
        assert expected["outcome"] != "same", built.output
        told = [line for line in built.stderr.splitlines() if line.startswith(("error", "warning"))]
        # Only the last says why it was refused, and the folder's name would give the cause away.
        told = " ".join(told[-1:] if built.exit_code else told).replace(str(folder), "").lower()
        assert any(word in told for word in expected["words"]), told
    else:
        (found,), (right,) = gpuplan.read_instances(tmp_path / "job.h5"), gpuplan.build(folder / "right.yaml")
        assert_same_network(found, right, expected["tolerance_db"], place_m=20, weight_share=0.01)
