import h5py
import numpy as np
import pytest

import gpuplan
from tests.helpers import random_power


def test_a_set_reads_back_one_instance_at_a_time(tmp_path):
    written = [random_power(seed, name=name) for seed, name in enumerate(["z", "é 1"])]
    written[0].sites["id"] = np.array(["007", "Glyndŵr", "c", "d", "e"])
    written[0].rules["profiles"] = [{"a": 1}]
    assert gpuplan.write_instances(tmp_path / "set.h5", iter(written)) == 2
    for ours, read in zip(written, gpuplan.read_instances(tmp_path / "set.h5"), strict=True):
        assert (read.name, read.rules) == (ours.name, ours.rules)
        for table in ("sites", "points", "links"):
            np.testing.assert_equal(getattr(read, table), getattr(ours, table))


def test_a_set_as_matlab_writes_it_scores_the_same(tmp_path):
    instance = random_power(1, density=1)
    order = np.lexsort((instance.links["point"], instance.links["site"]))
    with h5py.File(tmp_path / "set.h5", "w") as file:
        file.attrs.update(format=np.bytes_("gpuplan-instances"), version=np.array([1.0]))
        file.create_group("#refs#")
        group = file.create_group("a")
        group.attrs.update(problem=np.bytes_("power"), sir_db=np.array([[10.0]]), servers=4.0, author="me")
        for table in ("sites", "points"):
            for name, values in getattr(instance, table).items():
                group.create_dataset(
                    f"{table}/{name}", data=values[:, None].astype(">f8"), compression="gzip"
                )
        for name in instance.links.keys() - {"site", "point"}:
            group[f"links/{name}"] = instance.links[name][order].reshape(5, 37).astype(">f8")
    (read,) = gpuplan.read_instances(tmp_path / "set.h5")
    assert gpuplan.evaluate(read).objective == gpuplan.evaluate(instance).objective


@pytest.mark.parametrize(
    ("attribute", "value", "words"), [("version", 2, "upgrade"), ("format", "x", "format")]
)
def test_other_formats_are_refused(tmp_path, attribute, value, words):
    gpuplan.write_instances(tmp_path / "set.h5", [random_power(1)])
    with h5py.File(tmp_path / "set.h5", "r+") as file:
        file.attrs[attribute] = value
    with pytest.raises(gpuplan.InputError, match=words):
        gpuplan.read_instances(tmp_path / "set.h5")


def test_a_failed_write_leaves_the_old_file(tmp_path):
    gpuplan.write_instances(tmp_path / "set.h5", [random_power(1, name="old")])
    with pytest.raises(gpuplan.InputError, match="unique names"):
        gpuplan.write_instances(tmp_path / "set.h5", [random_power(1), random_power(2)])
    assert [instance.name for instance in gpuplan.read_instances(tmp_path / "set.h5")] == ["old"]
    assert [path.name for path in tmp_path.iterdir()] == ["set.h5"]
