"""`gpuplan init`, and the JSON Schema that it points editors to."""

import json
import re

import jsonschema
import pytest

import gpuplan
from gpuplan.formats.config_file import parse_yaml
from gpuplan.problems import problem_names
from tests.helpers import ROOT, cli, one_line_error

NETWORK = "problem: power\nnetwork: {sites: s.csv, points: p.csv, %s}"


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def validator():
    schema = json.loads(cli("schema").stdout)
    jsonschema.Draft202012Validator.check_schema(schema)
    return jsonschema.Draft202012Validator(schema)


@pytest.mark.parametrize("problem", problem_names())
def test_the_commands_that_init_prints_give_a_feasible_plan(problem, tmp_path, validator):
    commands = [
        line.split()[1:] for line in cli("init", problem).stdout.splitlines() if line.startswith("  ")
    ]
    assert [command[0] for command in commands] == ["check", "anneal", "export"]
    for command in commands:
        outcome = cli(*command, *["--set=search.sweeps=20"] * (command[0] == "anneal"))
        assert outcome.exit_code == 0, outcome.output
        doubts = [line for line in outcome.output.splitlines() if "warning" in line or "doubt" in line]
        assert all("distances under 1 km" in line or "three quarters" in line for line in doubts)
    assert (tmp_path / f"{problem}.html").stat().st_size > 100_000
    text = (tmp_path / f"{problem}.yaml").read_text()
    assert (
        json.loads((tmp_path / text.splitlines()[0].rpartition("$schema=")[2]).read_text())
        == validator.schema
    )
    assert validator.is_valid(parse_yaml(text))


@pytest.mark.parametrize("problem", ["power", "sectors", "topology"])
def test_the_keys_that_an_example_offers_in_comments_work(problem):
    config = gpuplan.init(problem)
    text = config.read_text()
    text, count = re.subn(r"\n  # (\w+:)", r"\n  \1", text)
    assert count
    config.write_text(text)
    assert [row.status for row in gpuplan.run(config, {"search.sweeps": 20, "grid": None})] == ["ok"]


def test_nothing_is_overwritten_and_a_refusal_writes_nothing(tmp_path):
    (tmp_path / "people.csv").write_text("mine")
    (tmp_path / "power.yaml").symlink_to("elsewhere.yaml")
    one_line_error(cli("init", "power"), "people.csv and power.yaml", "overwrites nothing")
    one_line_error(cli("init", "powre"), "did you mean 'power'")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["people.csv", "power.yaml"]
    (tmp_path / "gpuplan.schema.json").write_text("older")
    assert [cli("init", problem).exit_code for problem in ("cells", "SECTORS", "cells")] == [0, 0, 0]
    assert [(tmp_path / name).read_text() for name in ("people.csv", "gpuplan.schema.json")] == [
        "mine",
        "older",
    ]


def test_a_sites_name_has_no_bearing_on_whose_result_it_is(tmp_path):
    config = gpuplan.init("cells")
    assert cli("anneal", config, "--set=search.sweeps=2").exit_code == 0
    written = (tmp_path / "results" / "cells.h5").read_bytes()
    (tmp_path / "masts.csv").write_text((tmp_path / "masts.csv").read_text().replace("id,name", "id,remark"))
    assert cli("anneal", config, "--set=search.sweeps=2").exit_code == 0
    assert (tmp_path / "results" / "cells.h5").read_bytes() == written


@pytest.mark.parametrize("config", sorted((ROOT / "configs").glob("*.yaml")), ids=lambda path: path.name)
def test_the_schema_takes_every_example(config, validator):
    validator.validate(parse_yaml(config.read_text()))


@pytest.mark.parametrize(
    ("text", "is_good"),
    [
        ("problem: Power\ngenerate:\nrules:\nsearch:\nbackend: CPU", True),
        (
            "problem: siting\ngenerate: {}\nrules: {objective: [connected, balance], keep_open: 7}",
            True,
        ),
        (
            "problem: topology\ngenerate:\n"
            "rules: {catalogue: {msc: [{circuits: 9, interfaces: 2, cost: 1}]}}",
            True,
        ),
        ("problem: power\ngenerate: {}\nsweep: {rules: {sir_db: [1, 2]}, search.seed: 3}", True),
        (NETWORK % "terrain: [a.tif, b.tif], receiver: {gain_dbd: 2}", True),
        (NETWORK % "terrain: {files: a.tif, voids: 0, clutter: {files: c.tif, classes: CORINE}}", True),
        (
            NETWORK % "foreign: {file: f.csv, where: {Block: 12}, columns: {lat: [1, 2]}, angles: dd.mmss}",
            True,
        ),
        (NETWORK % "terrain: {files: a.tif, unit: yards}", False),
        (NETWORK % "receiver: {heigth_m: 2}", False),
        (NETWORK % "propagation: {frequency_mhz: 600}", False),
        ("problem: power\ngenerate: {}\nrules: {load: 0.5}", False),
        ("problem: sectors\ngenerate: {}\nrules: {load: 1.5}", False),
        ("problem: sectors\ngenerate: {sites: 4}", False),
        ("problem: power\ngenerate: {}\nsearch: {seconds: 0}", False),
        ("problem: radio\ngenerate: {}", False),
    ],
)
def test_the_schema_and_the_commands_agree(text, is_good, validator, tmp_path):
    (tmp_path / "config.yaml").write_text(text)
    assert (validator.is_valid(parse_yaml(text)), cli("status", "config.yaml").exit_code) == (
        is_good,
        0 if is_good else 2,
    )
