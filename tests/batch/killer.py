"""Runs a config again and again, killing it at seeded random moments. Forks spare each run its start-up.

Arguments: the config, and the number of kills. Each time a run gets to its end, another folder is begun.
"""

import os
import random
import signal
import sys
import time
import traceback

import gpuplan


def main(config, kills):
    gpuplan.run(config, {"output": "warm-up", "search.sweeps": 1})
    started = time.perf_counter()
    gpuplan.run(config, {"output": "undisturbed"})
    seconds, moments, folder = time.perf_counter() - started, random.Random(1), 0
    while kills:
        if (child := os.fork()) == 0:
            try:
                gpuplan.run(config, {"output": f"killed-{folder}"})
                os._exit(0)
            finally:
                traceback.print_exc()
                os._exit(1)
        time.sleep(moments.uniform(0, seconds / 6))
        os.kill(child, signal.SIGKILL)
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        assert status in (0, -signal.SIGKILL)
        folder, kills = (folder + 1, kills) if status == 0 else (folder, kills - 1)
    gpuplan.run(config, {"output": f"killed-{folder}"})


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
