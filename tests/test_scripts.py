import subprocess
import sys

from tests.helpers import ROOT


def test_every_script_finds_the_names_that_it_imports():
    names = sorted(path.stem for path in (ROOT / "scripts").glob("*.py"))
    command = [sys.executable, "-c", f"import {', '.join(names)}"]
    done = subprocess.run(command, cwd=ROOT / "scripts", capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
