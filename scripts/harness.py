"""What the benchmarks share: running gpuplan as a user would, and printing tables."""

import argparse
import json
import os
import platform
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple


class Run(NamedTuple):
    rows: list[dict[str, Any]]
    wall_seconds: float
    peak_mb: float


def parser(description: str | None) -> argparse.ArgumentParser:
    options = argparse.ArgumentParser(description=description)
    data = os.environ.get("GPUPLAN_DATA", Path(__file__).resolve().parents[2] / "shared" / "data")
    options.add_argument(
        "--data", type=lambda text: Path(text).resolve(), default=data, help="the reference data"
    )
    options.add_argument("--backend", default="auto")
    return options


def anneal(config: dict[str, Any]) -> Run:
    """Run `gpuplan anneal` in a process of its own, and throw its files away."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "benchmark.yaml")
        path.write_text(json.dumps(config, default=str))
        command = [sys.executable, "-m", "gpuplan", "anneal", str(path), "--json"]
        with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
            started = time.perf_counter()
            process = subprocess.Popen(command, stdout=output, stderr=errors)
            _, status, usage = os.wait4(process.pid, 0)
            wall_seconds = time.perf_counter() - started
            process.returncode = os.waitstatus_to_exitcode(status)
            output.seek(0)
            errors.seek(0)
            if process.returncode not in (0, 1):
                sys.exit(errors.read())
            return Run(json.load(output), wall_seconds, usage.ru_maxrss / 1024)


def print_machine() -> None:
    lines = Path("/proc/cpuinfo").read_text().splitlines() if Path("/proc/cpuinfo").exists() else []
    name = next(
        (line.partition(": ")[2] for line in lines if line.startswith("model name")), platform.machine()
    )
    print(f"{name}, {os.cpu_count()} cores\n")


def print_header(*names: str) -> None:
    print_row(*names)
    print("|" + "---|" * len(names))


def print_row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
