import os
import subprocess
import sys

import pytest

from tests.formats.fuzz import PARSERS
from tests.helpers import ROOT


@pytest.mark.parametrize("parser", PARSERS)
def test_a_damaged_file_gives_a_result_or_an_input_error(tmp_path, parser):
    command, environment = [sys.executable, "-m", "tests.formats.fuzz", parser], {"PYTHONPATH": str(ROOT)}
    done = subprocess.run(command, cwd=tmp_path, env=os.environ | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert int(done.stdout) > 0, "the damage is too coarse to get past the first check"
