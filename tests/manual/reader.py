"""Does what a reader of a page would do, block by block, in the current folder."""

import os
import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import jsonschema

import gpuplan
from gpuplan.batch.expand import expand
from gpuplan.commands.schema import config_schema
from gpuplan.formats.config_file import parse_yaml
from tests.helpers import ROOT, cli


def blocks_of(page):
    """Each one's language, its text, and the file that the words before it save it as."""
    for before, language, text in re.findall(
        r"(.*?)```(\w*)\n(.*?)```", page.read_text(encoding="utf-8"), re.S
    ):
        yield language, text, next(reversed(re.findall(r"this as `(.+?)`", before)), None)


def run_page(page, *quicker):
    """`quicker` overrides keys of each command that plans. Returns the names that its Python has set."""
    names = {}
    for language, text, file in blocks_of(page):
        if language == "python":
            exec(text, names)
        elif language == "sh":
            for line in text.splitlines():
                _run(shlex.split(line, comments=True), [f"--set={one}" for one in quicker])
        elif file:
            Path(file).write_text(text, encoding="utf-8")
        else:
            assert language == "yaml", f"nothing tests a block of {language!r} that is not saved"
            _check_fragment(parse_yaml(text))
        if language == "yaml":
            jsonschema.Draft202012Validator(config_schema()).validate(_whole(parse_yaml(text)))
    return names


def _run(words, quicker):
    match words:
        case ["gpuplan", "doctor", *arguments]:
            outcome = cli("doctor", *arguments, "--seconds=0.001")
        case ["gpuplan", *arguments, ">", file]:
            Path(file).write_text((outcome := cli(*arguments)).stdout)
        case ["gpuplan", "anneal" | "solve" | "status" | "predict" as verb, *arguments]:
            outcome = cli(verb, *quicker, *arguments)
        case ["gpuplan", *arguments]:
            outcome = cli(*arguments)
        case ["sbatch", script, config]:
            return _run_array(script, config, quicker)
        case ["pip", "install", *_, wanted]:  # CI installs, and here the extras must exist
            extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
            assert set(re.findall(r"\w+", wanted)) <= set(extras)
            return
        case _:
            raise AssertionError(f"nothing tests {words}")
    assert outcome.exit_code == 0, (words, outcome.output)


def _run_array(script, config, quicker):
    """As two tasks in turn. tests/batch/cluster/test_slurm.py gives the same script to a real SLURM."""
    function = f'gpuplan() {{ {shlex.quote(sys.executable)} -m gpuplan "$@" {shlex.join(quicker)}; }}'
    text = Path(script).read_text().replace("exec ", f"{function}\n")
    for task in "01":
        task = {"SLURM_ARRAY_TASK_ID": task, "SLURM_ARRAY_TASK_COUNT": "2", "SLURM_CPUS_PER_TASK": "1"}
        subprocess.run(["bash", "-ec", text, script, config], env=os.environ | task, check=True)


def _whole(fragment):
    """Some keys, laid over the example's. Another problem, or another source, leaves nothing of that."""
    if {"problem", "generate"} & fragment.keys():
        return {
            "problem": "power",
            **({} if {"network", "instances"} & fragment.keys() else {"generate": {}}),
            **fragment,
        }
    example = parse_yaml(Path("power.yaml").read_text())
    return example | fragment | {"network": example["network"] | fragment.get("network", {})}


def _check_fragment(fragment):
    """One that names files must also be able to read them."""
    assert expand(config := _whole(fragment)).runs
    if "network" in fragment:
        assert [one.error for one in gpuplan.check(config)] == [None]
