"""SPLAT!'s site file as a table of one row."""

import re
from pathlib import Path

from gpuplan.core.errors import InputError
from gpuplan.formats.angles import parse_angle
from gpuplan.formats.numbers import FOOT_M, Exact
from gpuplan.formats.tables.rows import Rows, rows_of_records

_HEIGHT = re.compile(
    r"(\d{1,9}(?:\.\d{0,20})?|\.\d{1,20}) ?(m|meters?|metres?)?(?:ft|feet|')?", re.IGNORECASE
)


def read_site(text: str, path: Path) -> Rows:
    """Four lines: a name, a latitude, a longitude that counts westwards, and a height in feet or `m`.

    As in SPLAT!, a pattern of the same name beside it is the site's antenna.
    """
    lines = [line.strip() for line in text.split("\n") if line.strip()]
    if len(lines) < 4:
        raise InputError("SPLAT! needs four lines: a name, the latitude, the longitude and the height")
    name, lat, lon, height = lines[0], *(" ".join(line.partition(";")[0].split()) for line in lines[1:4])
    if not (mast := _HEIGHT.fullmatch(height)):
        raise InputError(f"the height is {height!r:.40}; give feet, or metres as in 30m")
    site = {
        "id": name,
        "lat": Exact(_degrees(lat, "lat")),
        "lon": Exact(_degrees(lon, "lon") * (1 if re.search("(?i)[ew]", lon) else -1)),
        "height_m": Exact(float(mast[1]) * (1 if mast[2] else FOOT_M)),
    }
    for pattern in (path.with_suffix(".el"), path.with_suffix(".az")):
        site |= {"antenna": str(pattern)} if pattern.is_file() else {}
    return rows_of_records([site], ["its site"])


def _degrees(text: str, axis: str) -> float:
    angle = parse_angle(text, axis)
    if not angle or (degrees := angle.degrees()) is None:
        raise InputError(f"{axis} is {text!r:.40}; give degrees, or degrees, minutes and seconds")
    return degrees
