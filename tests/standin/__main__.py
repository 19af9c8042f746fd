"""`python -m tests.standin SCRIPT [ARGUMENT...]` runs a script as if there were a GPU."""

import runpy
import sys
from pathlib import Path

from tests.standin.driver import Driver

if len(sys.argv) < 2:
    sys.exit(__doc__)
Driver(multiprocessors=1).install()
del sys.argv[0]
sys.path.insert(0, str(Path(sys.argv[0]).parent))
runpy.run_path(sys.argv[0], run_name="__main__")
