"""Two shards plan one set while they are killed and signalled at seeded random moments.

Every result must be whole and equal the undisturbed one, and nothing else may be left in the folder.
"""

import argparse
import csv
import random
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import psutil
import yaml

import gpuplan

SIGNALS = (signal.SIGKILL, signal.SIGKILL, signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGUSR1)


def start(config: Path, output: str, shard: int) -> subprocess.Popen[bytes]:
    command = ["anneal", str(config), "--shard", f"{shard}/2", "--set", f"output={output}"]
    # A shell may have told its children to ignore Ctrl-C.
    code = "import signal; signal.signal(2, signal.default_int_handler); from gpuplan.cli import main; main()"
    with config.with_name(f"{output}.log").open("ab") as log:
        return subprocess.Popen([sys.executable, "-c", code, *command], stdout=log, stderr=log)


def plans(folder: Path) -> dict[str, tuple[bool, bytes, bytes]]:
    results = map(gpuplan.read_result, folder.glob("*.h5"))
    return {
        one.instance: (one.finished, one.plan["erp_dbw"].tobytes(), one.history["objective"].tobytes())
        for one in results
    }


def disturb(config: Path, count: int, chance: random.Random, gap_seconds: float) -> Counter[str]:
    """Each blow waits until its shard is at work, or most would hit a process that is still starting."""
    shards, blows = [start(config, "disturbed", shard) for shard in range(2)], Counter[str]()
    try:
        while blows.total() < count and (alive := [at for at in range(2) if shards[at].poll() is None]):
            at, number = chance.choice(alive), chance.choice(SIGNALS)
            while shards[at].poll() is None and not holds_a_lock(shards[at].pid):
                time.sleep(0.01)
            time.sleep(chance.uniform(0, gap_seconds))
            shards[at].send_signal(number)
            if shards[at].wait():
                plans(config.with_name("disturbed"))  # whole at every moment
                blows[number.name] += 1
                shards[at] = start(config, "disturbed", at)
        if any(shard.wait() for shard in shards):
            raise SystemExit(config.with_name("disturbed.log").read_text()[-2000:])
    finally:
        for shard in shards:
            shard.kill()
    return blows


def holds_a_lock(process_id: int) -> bool:
    with suppress(psutil.Error):
        return any(file.path.endswith(".lock") for file in psutil.Process(process_id).open_files())
    return False


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--instances", type=int, default=200)
    parser.add_argument("--blows", type=int, default=50)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        config, folder = Path(name, "soak.yaml"), Path(name, "disturbed")
        keys = {"problem": "power", "backend": "cpu", "threads": 1, "checkpoint_seconds": 0.05}
        keys |= {"generate": {"sites": 12, "points": 400, "cell_m": 9000, "count": arguments.instances}}
        config.write_text(yaml.safe_dump(keys | {"search": {"sweeps": 150}}))
        started = time.perf_counter()
        for shard in [start(config, "undisturbed", shard) for shard in range(2)]:
            shard.wait()
        gap_seconds = (time.perf_counter() - started) / arguments.blows / 2
        blows = disturb(config, arguments.blows, random.Random(arguments.seed), gap_seconds)
        found, expected = plans(folder), plans(Path(name, "undisturbed"))
        with (folder / "summary.csv").open(newline="") as file:
            rows = Counter(row["status"] for row in csv.DictReader(file))
        equal = sum(found.get(instance) == plan for instance, plan in expected.items())
        left = {path.name for path in folder.iterdir()} - {"summary.csv", *(f"{one}.h5" for one in expected)}
    print(f"blows: {dict(blows)}\nequal results: {equal} of {arguments.instances}")
    print(f"summary: {dict(rows)}\nleft lying about: {sorted(left) or 'nothing'}")
    sys.exit(bool(left) or not equal == rows["ok"] == arguments.instances or blows.total() < arguments.blows)


if __name__ == "__main__":
    main()
