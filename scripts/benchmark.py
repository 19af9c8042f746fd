"""Run the benchmarks, one after the other, and write their tables into docs/benchmarks.md.

The exit status is 1 if any missed a target.
"""

import argparse
import subprocess
import sys
from pathlib import Path

from harness import ROOT, write_section

QUICK = {
    "power": "--long-seeds 1 --peer-seconds 15",
    "verify": "",
    "robust": "--long-seeds 2",
    "reception": "--long-seeds 2",
    "licensing": "",
    "retrofit": "--budget-seeds 2",
    "tempering": "--seconds 3",
    "cells": "--exact-seconds 10 --seconds 3 --seeds 1",
    "topology": "--exact-seconds 1 --seeds 1",
    "siting": "--seeds 3 --swiss-seeds 1",
    "separation": "--time-share 0.1 --seeds 3",
    "siblings": "",
    "pci": "--seeds 1",
    "frequency": "--seconds 4",
    "sectors": "",
    "families": "",
    "propagation": "",
    "calibration": "",
    "coverage": "",
    "batch": "",
    "scale": "",
    "counts": "",
    "host": "",
}
"""Each script's arguments in the quick set. The full set takes their defaults."""


def main() -> int:
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("set", choices=["quick", "full"])
    options.add_argument("--only", nargs="+", choices=QUICK, default=list(QUICK))
    options.add_argument("--backend", choices=["auto", "cuda", "cpu"], default="auto")
    options.add_argument("--page", type=Path, default=ROOT / "docs" / "benchmarks.md")
    arguments, missed = options.parse_args(), []
    for name in arguments.only:
        command = [f"scripts/bench_{name}.py", *(QUICK[name].split() if arguments.set == "quick" else ())]
        command += ["--backend", arguments.backend] * (arguments.backend != "auto")
        done = subprocess.run([sys.executable, *command], cwd=ROOT, capture_output=True, text=True)
        if "Traceback" in done.stderr or "|" not in done.stdout:
            sys.exit(done.stderr)
        section = f"`python {' '.join(command)}` on {done.stdout.strip()}\n"
        print(section, flush=True)
        write_section(arguments.page, name, section)
        missed += [name] * bool(done.returncode)
    print(f"Targets were missed in: {', '.join(missed) or 'none'}")
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
