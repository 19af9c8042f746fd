"""A program that was written against a release keeps working."""

from pathlib import Path

import pytest

from tests.surface import surface


@pytest.mark.parametrize(
    "release", sorted((Path(__file__).parent / "released").glob("*.txt")), ids=lambda path: path.stem
)
def test_every_released_name_signature_flag_and_key_stands(release):
    promised = release.read_text(encoding="utf-8").splitlines()
    assert len(promised) > 300
    assert sorted(set(promised) - set(surface())) == []
