"""The host's share of a run on a GPU, and the twins under AVX2 alone, beside an earlier release.

No GPU is needed: the driver is one that does nothing, so every figure is a time of the host.
"""

import json
import os
import subprocess
import sys
from pathlib import Path

from bench_release import checkout_of
from harness import ROOT, parser, print_header, print_row, run_parts

AVX2_ALONE = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma,+bmi,+bmi2,+popcnt,+lzcnt"}
LEAST_GAIN_OF_TWO_THREADS = 1.7


def probed(arguments, probe: str, **environment: str) -> tuple[dict[str, float], ...]:
    """For the release and for this checkout: the least of some turns."""

    def once(checkout: Path) -> dict[str, float]:
        command = [sys.executable, ROOT / "scripts" / "host_probes.py", probe, arguments.data]
        own = os.environ | environment | {"PYTHONPATH": str(checkout)}
        done = subprocess.run(command, env=own, capture_output=True, text=True)
        return json.loads(done.stdout) if done.stdout else sys.exit(done.stderr)

    turns = [[once(one) for one in (checkout_of(arguments.release), ROOT)] for _ in range(arguments.turns)]
    return tuple(
        {label: min(one[label] for one in own) for label in own[0]} for own in zip(*turns, strict=True)
    )


def milliseconds(seconds: float) -> str:
    return f"{float(f'{1000 * seconds:.4g}'):,g}"


def print_rows(then: dict[str, float], now: dict[str, float]) -> dict[str, float]:
    shares = {label: now[label] / then[label] for label in now}
    for label, share in shares.items():
        print_row(label, milliseconds(then[label]), milliseconds(now[label]), f"{share:.2f}")
    return shares


def host(arguments) -> bool:
    print_header("the host's time, ms", "release", "now", "share")
    met = True
    for probe, most_share in (("rounds", 0.25), ("commands", 0.5), ("links", 0.1)):
        then, now = probed(arguments, probe)
        met &= max(print_rows(then, now).values()) <= most_share
        met &= all(now[label] <= 2 * now[label.partition(", beside")[0]] for label in now)
    return met


def avx2(arguments) -> bool:
    print_header("compiled for AVX2 alone, ms", "release", "now", "share")
    then, now = probed(arguments, "twins", **AVX2_ALONE)
    gains = [now[label.replace("two threads", "one thread")] / now[label] for label in now if "two" in label]
    return max(print_rows(then, now).values()) <= 1 / 1.5 and min(gains) >= LEAST_GAIN_OF_TWO_THREADS


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--release", default="10d4acb", help="a commit of this repository")
    options.add_argument("--turns", type=int, default=2)
    raise SystemExit(run_parts(options, host, avx2))
