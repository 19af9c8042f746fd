from pathlib import Path

import pytest

from gpuplan import InputError
from gpuplan.batch.expand import expand
from gpuplan.formats.config_file import parse_overrides, parse_yaml


def test_values_mean_what_was_typed(tmp_path):
    path = tmp_path / "é a.yaml"
    path.write_text(
        "problem: Power\nsearch: {sweeps: 1e3}\nbackend: CPU\nnetwork:\n  points: ~/p.csv\n"
        "  sites: {file: s.csv, where: {Country: NO, Block: 12E3, Id: 007, Zone: 1.10}}\n",
        encoding="utf-8-sig",
    )
    batch = expand(path)
    (run,) = batch.runs
    assert (run.problem_name, batch.hardware.backend, run.search.sweeps) == ("power", "cpu", 1000)
    assert run.input.network.sites.where == {
        "Country": ["NO"],
        "Block": ["12E3"],
        "Id": ["007"],
        "Zone": ["1.10"],
    }
    assert (run.input.network.sites.file, run.input.network.points.file) == (
        [tmp_path / "s.csv"],
        [Path.home() / "p.csv"],
    )
    assert batch.folder == tmp_path / "results"


def test_overrides_reach_any_key_and_replace_the_other_budget():
    values = {"problem": "power", "generate": None, "search": {"seconds": 5, "seed": 3}}
    (run,) = expand(values, parse_overrides(["search.sweeps=7", "rules.sir_db=9.5"])).runs
    assert (run.search.seconds, run.search.sweeps, run.search.seed) == (None, 7, 3)
    assert run.rules == {"sir_db": 9.5}
    assert values["search"] == {"seconds": 5, "seed": 3}


LAUGHS = "a0: &a0 [1]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(9))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a: 1\nb: 2\na: 3\n", "line 3: the key 'a' is repeated"),
        ("a:\n\tb: 1\n", "line 2.*spaces, not tabs"),
        ("a: !!python/object/apply:os.getcwd []\n", "line 1: the tag"),
        ("a: &a [*a]\n", "20 levels"),
        (LAUGHS, "100,000 values"),
    ],
    ids=["repeat", "tab", "tag", "loop", "aliases"],
)
def test_bad_yaml_is_refused(text, words):
    with pytest.raises(InputError, match=words):
        parse_yaml(text)
