import json

import h5py
import matplotlib.image
import numpy as np
import pytest
from rasterio import Affine

import gpuplan
from tests.helpers import ROOT, cli, network_config, write_config, write_csv, write_set
from tests.network.forms import PEOPLE, SITES, config_of, write_tif


def config_with(folder, columns=60, **keys):
    heights = np.add.outer(np.arange(50), np.zeros(columns)).astype("i2") + 3000
    terrain = write_tif(folder / "dem.tif", heights, Affine(0.01, 0, 8.2, 0, -0.01, 46.7), unit="ft")
    sites = write_csv(folder / "s.csv", **SITES, Owner=["a", "b", "c"], capacity=[900] * 3)
    points = write_csv(folder / "p.csv", **PEOPLE, demand=[1] * 4)
    return write_config(
        folder, network=config_of(folder, terrain=terrain, sites=sites, points=points)["network"], **keys
    )


def test_it_says_what_it_understood_and_writes_only_the_map(tmp_path):
    config = config_with(tmp_path)
    before = set(tmp_path.iterdir())
    outcome = cli("check", config, "--map", tmp_path / "map.png")
    assert outcome.exit_code == 0, outcome.output
    for fact in (
        "3 sites; highest ERP 27 to 33 dBW; antennas 35 to 60 m above ground",
        "4 points; 1,804 people in all",
        "EPSG:32632",
        "dem.tif: heights are in ft",
        "s.csv: columns ignored: 'Owner', 'capacity'",
        "memory: about 0.2 GB, for about 12 links",
    ):
        assert fact in outcome.stdout
    assert set(tmp_path.iterdir()) - before == {tmp_path / "map.png"}
    assert matplotlib.image.imread(tmp_path / "map.png").std() > 0.05


@pytest.mark.parametrize("problem", ["power", "siting"])
def test_missing_terrain_is_found_with_no_link_worked_out(tmp_path, problem):
    outcome = cli("check", config_with(tmp_path, columns=33, problem=problem))
    assert outcome.exit_code == 2
    assert "there is no height at latitude" in outcome.stderr


@pytest.mark.parametrize("config", sorted((ROOT / "configs").glob("*.yaml")), ids=lambda path: path.stem)
def test_it_counts_what_a_build_makes_for_every_problem(tmp_path, config):
    outcome, instance = cli("check", config, "--json"), next(gpuplan.build(config))
    found = json.loads(outcome.stdout)[0]
    assert (outcome.exit_code, found["sites"], found["points"]) == (
        0,
        instance.site_count,
        instance.point_count,
    )
    drawn = cli("check", config, "--map", tmp_path / "map.png")
    assert (drawn.exit_code == 0) == (tmp_path / "map.png").exists() == ("x" in instance.sites)


def test_the_links_of_a_large_network_are_estimated_from_a_sample(monkeypatch):
    monkeypatch.setattr("gpuplan.network.layers._WORTH_SAMPLING_LINKS", 0)
    config = {
        "problem": "power",
        "generate": {"sites": 300, "points": 3000, "cell_m": 20_000},
        "backend": "cpu",
    }
    links = len(next(gpuplan.build(config)).links["site"])
    assert links < 0.8 * 300 * 3000
    assert gpuplan.check(config)[0].links == pytest.approx(links, rel=0.1)


def test_every_instance_of_a_set_is_read_and_each_bad_one_is_named(tmp_path):
    with h5py.File(write_set(tmp_path, 14, points=5), "r+") as file:
        file["i12/points/weight"][0] = -1
    outcome = cli("check", write_config(tmp_path, instances="set.h5"))
    assert (outcome.exit_code, len(outcome.stderr.splitlines())) == (2, 1)
    assert "i12: points/weight[0] is -1" in outcome.stderr
    assert "14 instances in all" in outcome.stdout


@pytest.mark.parametrize(
    "keys",
    [
        {"problem": "sectors", "network.sites.defaults": {"azimuth_deg": 0, "tilt_deg": -4}},
        {"network.sites.defaults": {"fixed": 1}},
        {"network.points.where": {"weight": 0}},
        {"rules.step_db": 0.1},
        {"grid.cell_m": 0.05},
    ],
    ids=lambda keys: list(keys)[-1],
)
def test_it_refuses_what_anneal_refuses_in_the_same_words(tmp_path, keys):
    sites, points = (
        {"x": [0], "y": [0], "max_w": [400]},
        {"x": [5000, 0, 900], "y": [0, 7000, 0], "weight": [1, 1, 0]},
    )
    config = network_config(tmp_path, {"model": "free-space", "frequency_mhz": 600}, sites, points)
    config["network"] |= {name: {"file": config["network"][name]} for name in ("sites", "points")}
    with pytest.raises(gpuplan.InputError) as refusal:
        gpuplan.run(config, keys)
    assert gpuplan.check(config, keys)[0].error == str(refusal.value)
