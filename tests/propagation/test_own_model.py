"""The manual's path loss model, installed as a package of its own."""

import os
import subprocess
import sys

import numpy as np
import pytest

import gpuplan
from gpuplan.core.loss_model import LOSS_MODELS
from tests.helpers import ROOT, network_config, write_config
from tests.manual.reader import blocks_of

SITES = {"x": [0, 9000], "y": [0, 0], "max_dbw": [30, 30], "height_m": [100, 40]}
POINTS = {"x": [1000, 5000, 19_000], "y": [0, 0, 0]}


@pytest.mark.slow
def test_the_manuals_model_is_installed_and_plans(tmp_path):
    (package := tmp_path / "egli").mkdir()
    module, project = (text for _, text, _ in blocks_of(ROOT / "docs" / "how-to" / "own-loss-model.md"))
    (package / "egli.py").write_text(module)
    (package / "pyproject.toml").write_text(project)
    install = ["install", "--quiet", "--no-build-isolation", "--no-index", "--target", tmp_path / "site"]
    subprocess.run([sys.executable, "-m", "pip", *install, package], check=True)

    propagation = {"model": "Egli", "frequency_mhz": 100, "parameters": {"terrain_db": 4}}
    config = network_config(tmp_path, propagation, SITES, POINTS)
    config["network"]["receiver"] |= {"height_m": 10, "gain_dbi": -2.15, "noise_dbw": -200}
    path = write_config(tmp_path, **config, search={"sweeps": 2}, grid={"cell_m": 5000})
    paths = os.pathsep.join([str(tmp_path / "site"), str(ROOT)])
    for command in (["anneal", path], ["build", path, tmp_path / "set.h5"]):
        subprocess.run(
            [sys.executable, "-m", "gpuplan", *command], check=True, env=os.environ | {"PYTHONPATH": paths}
        )
    (instance,) = gpuplan.read_instances(tmp_path / "set.h5")
    assert instance.links["loss_db"][:3] == pytest.approx(40 + 40 * np.log10([1, 5, 19]) - 40 + 66.3 + 4)


@pytest.mark.parametrize(
    ("loss_db", "keys", "words"),
    [
        (lambda paths: np.sqrt(-paths.distance_km), {}, "gives no number for a path of 1 km"),
        (lambda paths: np.zeros(7), {}, r"the shape \[7\]"),
        (None, {"parameters": {"slope": 1}}, "no parameter 'slope'"),
        (None, {"step_m": 100}, "has no step_m"),
        (None, {"frequency_mhz": 5}, "holds from 10 to 900 MHz"),
    ],
)
@pytest.mark.filterwarnings("ignore:invalid value")
def test_a_faulty_model_or_key_is_named(tmp_path, monkeypatch, loss_db, keys, words):
    model = gpuplan.LossModel()
    model.loss_db, model.frequency_mhz = loss_db, (10, 900)
    monkeypatch.setitem(LOSS_MODELS._entry_points, "mine", None)
    monkeypatch.setitem(LOSS_MODELS._loaded, "mine", model)
    config = network_config(tmp_path, {"model": "mine", "frequency_mhz": 100, **keys}, SITES, POINTS)
    with pytest.raises(gpuplan.InputError, match=words):
        next(gpuplan.build(config))
