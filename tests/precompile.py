"""Fills the cache of compiled twins, a problem a process, lest each test worker compile them all."""

import logging
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import gpuplan
from gpuplan.backend.device import CpuDevice
from gpuplan.problems import problem_named, problem_names
from gpuplan.propagation.models.terrain import sample_paths


def precompile():
    def compile_apart(name):
        subprocess.run([sys.executable, "-P", __file__, name], check=False)  # the tests will say what fails

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        pool.map(compile_apart, [*problem_names(), "terrain"])


def compile_problem(problem):
    for rules in problem.searches.sample_rules:
        gpuplan.anneal(problem.searches.sample(), rules=rules, search={"sweeps": 1}, backend="cpu")


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    if sys.argv[1] == "terrain":
        sample_paths(CpuDevice(), 1, 1)
    else:
        compile_problem(problem_named(sys.argv[1]))
