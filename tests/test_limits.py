"""Inputs that are too large are refused by their size, in a process that could not hold them."""

import resource

import h5py
import pytest

import gpuplan
from gpuplan import InputError
from tests.helpers import random_power, start_command, write_config, write_csv

CAP_BYTES = 3 * 2**30


def hollow_set(folder, table, shape):
    """A file of a few kilobytes whose table has any size."""
    gpuplan.write_instances(folder / "set.h5", [random_power(1)])
    with h5py.File(folder / "set.h5", "r+") as file:
        file[f"random/{table}"].create_dataset("extra", shape, "f4", chunks=True)
    return {"instances": "set.h5"}


def network(folder, sites=2, **keys):
    table = write_csv(folder / "sites.csv", x=range(sites), y=range(sites))
    law = {"model": "power-law", "exponent": 4}
    return {"problem": "frequency", "network": {"sites": table, "propagation": law, **keys}}


def sparse_table(folder):
    with (folder / "points.csv").open("wb") as file:
        file.truncate(10**9)
    return network(folder, points="points.csv")


CASES = {
    "sites": (lambda folder: hollow_set(folder, "sites", (10**6 + 1,)), "sites are over the limit"),
    "points": (lambda folder: hollow_set(folder, "points", (1, 10**8 + 1)), "points are over the limit"),
    "links": (lambda folder: hollow_set(folder, "links", (10**5, 10**5)), "links are over the limit"),
    "memory": (lambda folder: hollow_set(folder, "links", (10**8,)), "100,000,000 links would take 5.0 GB"),
    "width": (lambda folder: hollow_set(folder, "sites", (5, 10**9)), "the table sites would take"),
    "grid": (lambda folder: network(folder, points={"grid": [9000, 9000]}), "81,000,000 points would take"),
    "pairs": (lambda folder: network(folder, 3000, points={"grid": [300, 300]}), "links would take"),
    "table": (sparse_table, "points.csv: reading it would take"),
    "generate": (lambda _: {"problem": "cells", "generate": {"sites": 9999, "points": 99_999}}, "would take"),
}


@pytest.mark.parametrize("case", CASES)
def test_under_a_memory_cap(tmp_path, case):
    keys, words = CASES[case]
    config = write_config(tmp_path, **keys(tmp_path))
    capped = start_command(
        "anneal", config, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, [CAP_BYTES] * 2)
    )
    _, errors = capped.communicate(timeout=300)
    assert capped.returncode == (1 if "set.h5" in errors else 2), errors
    assert words in errors.splitlines()[-1]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("#" * 10**6, "bytes are over the limit of 1,000,000"),
        ("rules: {a: [" + "1," * 200_000 + "]}", "values are over the limit"),
        ("rules: " + "[" * 5000, "20 levels"),
        ("rules: {channels: 1025}", "1024"),
        (
            f"sweep: {{search.seed: {list(range(101))}, rules.sir_db: {list(range(100))}}}",
            "10,100 combinations",
        ),
    ],
    ids=["bytes", "values", "nesting", "channels", "sweep"],
)
def test_limits_of_a_config(tmp_path, text, words):
    (tmp_path / "c.yaml").write_text(f"problem: cells\ngenerate: {{}}\n{text}")
    with pytest.raises(InputError, match=words):
        gpuplan.run(tmp_path / "c.yaml")


@pytest.mark.parametrize("names", [("Wales", "wales"), ("\u00e9", "e\u0301")])
def test_names_that_a_file_system_would_confuse_are_refused(tmp_path, names):
    gpuplan.write_instances(tmp_path / "set.h5", [random_power(1, name=name) for name in names])
    with pytest.raises(InputError, match="some file systems take for one"):
        gpuplan.run(write_config(tmp_path, instances="set.h5"))
