"""Patterns in archives, in files of several, and by the name of their model."""

import numpy as np
import pytest

from gpuplan import InputError
from gpuplan.core import findings
from gpuplan.formats.antennas.catalogue import Catalogue
from tests.formats.patterns import TURN, horizontal_db, pafx, panel
from tests.network.forms import write_zip

FILES = {
    f"P65_{mhz}_{tilt:02}T.msi": panel(tilt, f"P65_{mhz}_{tilt:02}T", mhz)
    for mhz in (800, 1800)
    for tilt in (2, 6)
}


def in_a_folder(folder):
    (folder / "vendor").mkdir()
    for name, text in {**FILES, "P650.msi": panel(5, "P650"), "notes.txt": "Subject to change"}.items():
        (folder / "vendor" / name).write_text(text)
    return folder / "vendor"


def in_one_file(folder):
    (folder / "all.msi").write_text("".join(FILES.values()))
    return folder / "all.msi"


def in_an_archive(folder):
    write_zip(folder / "vendor.zip", {**FILES, "readme.txt": "Subject to change"})
    return folder / "vendor.zip"


def in_planets_archive(folder):
    write_zip(folder / "P65.pafx", pafx(2, 6))
    return folder / "P65.pafx"


@pytest.mark.parametrize("shelved", [in_a_folder, in_one_file, in_an_archive, in_planets_archive])
@pytest.mark.parametrize(("asked_deg", "found_deg"), [(5, 6), (3, 2), (None, 2)])
def test_a_model_gives_its_pattern_nearest_in_frequency_and_tilt(tmp_path, shelved, asked_deg, found_deg):
    with findings.collected() as found:
        antenna = Catalogue([tmp_path], [shelved(tmp_path)], 1850).find("p-65", asked_deg)
    assert antenna.pattern.beam_tilt_deg == found_deg
    assert "_800_" not in antenna.name
    assert np.allclose(antenna.pattern.horizontal_db(TURN), horizontal_db(TURN))
    assert f"{antenna.name.removesuffix('.msi')!r} is taken" in " ".join(found.doubts)


@pytest.mark.parametrize("shelved", [in_one_file, in_an_archive])
def test_of_several_in_a_file_one_must_be_named(tmp_path, shelved):
    name, catalogue = shelved(tmp_path).name, Catalogue([tmp_path], [], 800)
    assert catalogue.find(f"{name}#P65_800_06T").pattern.beam_tilt_deg == 6
    with pytest.raises(InputError, match="holds several patterns"):
        catalogue.find(name)
    with pytest.raises(InputError, match="there is no model 'Q90'"):
        catalogue.find(f"{name}#Q90")


def test_a_model_with_no_folder_is_refused_with_the_key(tmp_path):
    with pytest.raises(InputError, match="give the folder of patterns under antennas"):
        Catalogue([tmp_path], [], 800).find("P65")


def test_a_pattern_of_another_band_is_doubted(tmp_path):
    with findings.collected() as found:
        Catalogue([in_a_folder(tmp_path)], [], 800).find("P650.msi")
    assert "it is for 1800 MHz, and the network is at 800 MHz" in found.doubts[0]


def test_a_model_that_only_starts_so_is_doubted(tmp_path):
    (tmp_path / "APX-15.msi").write_text(panel(2))
    with findings.collected() as found:
        Catalogue([], [tmp_path], 1800).find("APX")
    assert "there is no model 'APX'" in found.doubts[0]
