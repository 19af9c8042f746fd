"""What the benchmarks share: running gpuplan as a user would, and printing tables."""

import argparse
import json
import os
import platform
import re
import shlex
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import yaml

import gpuplan
from gpuplan.backend.choice import find_gpu
from gpuplan.formats.drafts import replacing

ROOT = Path(__file__).resolve().parents[1]
_VECTORS = {" avx512f": " with AVX-512", " avx2": " with AVX2", " asimd": " with NEON"}

# From /proc, since the peak that getrusage gives a child starts at its parent's.
_REPORTING_PEAK = """
import atexit, sys
atexit.register(lambda: print(*(l for l in open("/proc/self/status") if "VmHWM" in l), file=sys.stderr))
from gpuplan.cli import main
main()
"""


class Run(NamedTuple):
    rows: list[dict[str, Any]]
    wall_seconds: float
    peak_mb: float


def parser(description: str | None, has_backend: bool = True) -> argparse.ArgumentParser:
    options = argparse.ArgumentParser(description=description)
    data = os.environ.get("GPUPLAN_DATA", ROOT.parent / "shared" / "data")
    options.add_argument(
        "--data", type=lambda text: Path(text).resolve(), default=data, help="the reference data"
    )
    if has_backend:
        options.add_argument("--backend", default="auto")
    return options


def anneal(config: dict[str, Any], method: str = "anneal", checkout: Path = ROOT, **environment: str) -> Run:
    """Run a checkout's `gpuplan anneal` or `solve` in a process of its own, and throw its files away."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "benchmark.yaml")
        path.write_text(json.dumps(config, default=str))
        verb = ["anneal"] if method == "anneal" else ["solve", "--method", method]
        line = [sys.executable, "-c", _REPORTING_PEAK, *verb, str(path), "--json"]
        started = time.perf_counter()
        done = subprocess.run(
            line, capture_output=True, text=True, cwd=checkout, env=os.environ | environment
        )
        if done.returncode not in (0, 1) or not done.stdout:
            sys.exit(done.stderr)
        return Run(
            json.loads(done.stdout), time.perf_counter() - started, int(done.stderr.split()[-2]) / 1024
        )


def command(folder: Path | str, *words: object) -> tuple[float, float]:
    """Run gpuplan there in a process of its own. Returns its seconds and its peak MB."""
    line, started = [sys.executable, "-c", _REPORTING_PEAK, *map(str, words)], time.perf_counter()
    done = subprocess.run(line, cwd=folder, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return time.perf_counter() - started, int(done.stderr.split()[-2]) / 1024


def run_page(name: str, data: Path, until: str = "\0") -> tuple[list[gpuplan.Result], float, float]:
    """A page of the manual, block by block. Returns its results, and its commands' seconds and peak MB."""
    text, seconds, peak_mb = (ROOT / "docs" / f"{name}.md").read_text(encoding="utf-8"), 0.0, 0.0
    with tempfile.TemporaryDirectory() as folder:
        for own in data.iterdir():
            Path(folder, own.name).symlink_to(own)
        for before, language, block in re.findall(r"(.*?)```(\w+)\n(.*?)```", text.partition(until)[0], re.S):
            if language == "python":
                subprocess.run([sys.executable, "-c", block], cwd=folder, check=True)
            elif language != "sh":
                Path(folder, re.findall(r"this as `(.+?)`", before)[-1]).write_text(block, encoding="utf-8")
            for line in block.splitlines() if language == "sh" else ():
                own_seconds, own_mb = command(folder, *shlex.split(line)[1:])
                seconds, peak_mb = seconds + own_seconds, max(peak_mb, own_mb)
        return list(map(gpuplan.read_result, sorted(Path(folder, "results").glob("*.h5")))), seconds, peak_mb


def config_of_page(name: str, data: Path) -> dict[str, Any]:
    """The config of a page of the manual, with its files in the reference data."""
    text = (ROOT / "docs" / f"{name}.md").read_text(encoding="utf-8")
    (block,) = re.findall(r"```yaml\n(.*?)```", text, re.S)
    return yaml.safe_load(
        re.sub(r"\b(uk|switzerland|netherlands)/", lambda found: f"{data}/{found[0]}", block)
    )


def for_the_model_alone(config: dict[str, Any], **points: object) -> dict[str, Any]:
    """Without the keys that plan for the field, and with these for its points."""
    network = {key: value for key, value in config["network"].items() if key != "other_models"}
    network["points"] = {**network["points"], "sample": None, **points}
    rules = {key: value for key, value in config["rules"].items() if key not in ("error_db", "bias_db")}
    return {**config, "network": network, "rules": rules}


def verified(result: gpuplan.Result) -> tuple[str, str]:
    """Today's verified coverage, and the plan's."""
    found = result.figures
    planned = f"{found['verified_percent']:.2f} ± {found['standard_error']:.2f}"
    return f"{found['baseline_verified_percent']:.2f}", planned


def first_instance(problem: str, **source: object) -> gpuplan.Instance:
    return next(gpuplan.build({"problem": problem, **source}))


def annealed(
    instance: gpuplan.Instance, arguments, rules: dict | None = None, seeds: int | None = None, **search
) -> list[gpuplan.Result]:
    """A result for each seed."""
    searches = [
        {"seconds": arguments.seconds, "seed": n + 1, **search} for n in range(seeds or arguments.seeds)
    ]
    return [gpuplan.anneal(instance, rules=rules, search=one, backend=arguments.backend) for one in searches]


def run_parts(options: argparse.ArgumentParser, *parts: Callable[[argparse.Namespace], bool]) -> int:
    """Each part prints its tables, and returns whether it met its targets. Returns the exit status."""
    named = {part.__name__: part for part in parts}
    options.add_argument("--parts", nargs="+", choices=named, default=list(named))
    arguments, met = options.parse_args(), True
    print_machine()
    for name in arguments.parts:
        met &= named[name](arguments)
        print()
    return int(not met)


def print_machine() -> None:
    print(f"{machine()}:\n")


def machine() -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines() if Path("/proc/cpuinfo").exists() else []
    name = next(
        (line.partition(": ")[2] for line in lines if line.startswith("model name")), platform.machine()
    )
    gpu = find_gpu()
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    vectors = next((label for flag, label in _VECTORS.items() if any(flag in line for line in lines)), "")
    return f"{name}{vectors}, {cores} cores, {'no GPU' if isinstance(gpu, str) else gpu.description}"


def write_section(page: Path, name: str, text: str) -> None:
    """Between the marks of that name, which a page that lacks them gets at its end."""
    opening, closing = f"<!-- {name} -->\n", "<!-- end -->"
    before, _, rest = (page.read_text(encoding="utf-8") if page.exists() else "").partition(opening)
    after = rest.partition(closing)[2] if closing in rest else f"\n{rest}"
    with replacing(page) as draft:
        draft.write_text(f"{before}{opening}{text.strip()}\n\n{closing}{after}", encoding="utf-8")


def spread(values: list[float], style: str = "g", lower_is_better: bool = False) -> str:
    """The worst, the median and the best."""
    ordered = sorted(values, reverse=lower_is_better)
    if len(ordered) == 1:
        return format(ordered[0], style)
    return " / ".join(format(value, style) for value in (ordered[0], statistics.median(ordered), ordered[-1]))


def row(*cells: object) -> str:
    return "| " + " | ".join(map(str, cells)) + " |"


def header(*names: str) -> str:
    return f"{row(*names)}\n|{'---|' * len(names)}"


def print_header(*names: str) -> None:
    print(header(*names), flush=True)


def print_row(*cells: object) -> None:
    print(row(*cells), flush=True)
