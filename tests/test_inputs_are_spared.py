"""No command writes over what is the user's."""

import shutil
from pathlib import Path

import pyogrio
import pytest

import gpuplan
from gpuplan import InputError
from tests.formats.patterns import atoll, msi
from tests.helpers import cli, one_line_error, write_config, write_csv
from tests.network.forms import FREE_SPACE, PEOPLE, SITES, write_layer


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    (folder := tmp_path / "project").mkdir()
    monkeypatch.chdir(folder)
    write_csv(Path("sites.csv"), **SITES, name=["One", "Two", "Three"])
    write_layer("people.geojson", PEOPLE)
    network = {"sites": "sites.csv", "points": "people.geojson", "propagation": FREE_SPACE}
    config = write_config(Path(), "a.yaml", network=network | {"receiver": {"noise_dbw": -90}}, verify=False)
    gpuplan.run(config)


def files():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    "command",
    [
        "export results/a.h5 sites.csv",
        "export results/a.h5 results/../people.geojson",
        "export results/a.h5 results/a.h5",
        "build a.yaml results/a.h5",
        "anneal a.yaml --set network.sites=summary.csv --set output=.",
    ],
)
def test_an_input_or_a_result_is_never_replaced(command):
    shutil.copy("sites.csv", "summary.csv")
    before = files()
    assert cli(*command.split()).exit_code == 2
    assert files() == before


def test_an_input_is_known_after_the_project_has_moved(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(tmp_path / "project", tmp_path / "moved"))
    one_line_error(cli("export", "results/a.h5", "sites.csv"), "this is an input")


@pytest.mark.parametrize("name", ["plan.csv", "plan.geojson", "plan.gpkg", "plan.msi", "plan.kmz"])
def test_an_export_replaces_an_earlier_one(name):
    gpuplan.export("results/a.h5", name)
    written = {path: path.stat().st_ino for path in Path().glob("plan*")}
    gpuplan.export("results/a.h5", name)
    assert written
    assert all(path.stat().st_ino != inode for path, inode in written.items())


def test_a_vendors_antenna_file_stays():
    Path("plan-Birch.msi").write_text(msi())
    with pytest.raises(InputError, match="no exported diagram"):
        gpuplan.export("results/a.h5", "plan.msi")
    assert [path.read_text() for path in Path().glob("*.msi")] == [msi()]


def test_the_users_layers_of_a_geopackage_stay():
    write_layer("project.gpkg", PEOPLE, layer="survey")
    for _ in range(2):
        gpuplan.export("results/a.h5", "project.gpkg")
    assert [pyogrio.read_info("project.gpkg", name)["features"] for name in ("survey", "sites")] == [4, 3]
    write_layer("masts.gpkg", SITES, layer="sites")
    with pytest.raises(InputError, match="its layer 'sites' is no export"):
        gpuplan.export("results/a.h5", "masts.gpkg")


def test_a_renamed_site_gets_its_new_name_in_the_result_and_its_table():
    write_csv(Path("sites.csv"), **SITES, name=["One", "Hill", "Three"])
    gpuplan.run("a.yaml")
    gpuplan.export("results/a.h5", "plan.csv")
    assert Path("plan.csv").read_text().splitlines()[2].endswith(",Hill")


def test_a_users_layer_stays_beside_an_export_though_it_has_one_of_our_names():
    gpuplan.export("results/a.h5", "plan.gpkg")
    write_layer("plan.gpkg", PEOPLE, layer="trunks")
    gpuplan.export("results/a.h5", "plan.gpkg")
    assert pyogrio.read_info("plan.gpkg", "trunks")["features"] == 4
    write_layer("plan.gpkg", PEOPLE, layer="changes")
    with pytest.raises(InputError, match="its layer 'changes' is no export"):
        gpuplan.export("results/a.h5", "plan.gpkg")


def test_a_file_that_only_a_table_names_is_an_input():
    Path("atoll.csv").write_text(atoll())
    write_csv(Path("sites.csv"), **SITES, antenna=["atoll.csv"] * 3)
    gpuplan.run("a.yaml", force=True)
    one_line_error(cli("export", "results/a.h5", "atoll.csv"), "this is an input")
