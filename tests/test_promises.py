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
    today = set(surface())
    # A key that was needed may have got a default.
    today |= {f"{line.rpartition(': ')[0]}: needed" for line in today}
    assert sorted(set(promised) - today) == []
