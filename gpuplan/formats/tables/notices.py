"""A file of the ITU's notices of terrestrial stations, as a table with a row a notice."""

import re

from gpuplan.core.errors import InputError
from gpuplan.formats.numbers import Exact, readings
from gpuplan.formats.tables.rows import Rows, rows_of_records

_OURS = {
    "t_adm_ref_id": "id",
    "t_site_name": "name",
    "t_hgt_agl": "height_m",
    "t_freq_assgn": "frequency_mhz",
}
_AXES = {"t_lat": ("lat", "N", "S"), "t_long": ("lon", "E", "W")}
_PACKED = re.compile(r"([-+]?)(\d{1,3})(\d\d)(\d\d)")
_BEARINGS = range(0, 360, 10)


def is_notice_file(text: str) -> bool:
    return bool(re.match(r"\s*<(HEAD|NOTICE)>", text, re.IGNORECASE)) and "<NOTICE>" in text.upper()


def read_notices(text: str) -> Rows:
    """It has the notices' own keys, and ours for the place, the height, the ERP and the diagram."""
    notices, places = _notices(text)
    records = [notice | _in_our_terms(notice) for notice in notices]
    if any("attenuation_db_0" in record for record in records):
        level = {f"attenuation_db_{bearing}": "0" for bearing in _BEARINGS}
        records = [level | record for record in records]
    is_mixed = any({"t_erp_h_dbw", "t_erp_v_dbw"} <= notice.keys() for notice in notices)
    doubts = ("where a notice has two polarisations, the stronger counts",) * is_mixed
    return rows_of_records(records, places)._replace(doubts=doubts)


def _notices(text: str) -> tuple[list[dict[str, str]], list[str]]:
    """A key of an inner section has that section's name before it."""
    notices, places, sections = list[dict[str, str]](), [], list[str]()
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if tag := re.fullmatch(r"<(/?)(\w+)>", line):
            name = tag[2].lower()
            if tag[1] and sections[-1:] != [name]:
                raise InputError(f"line {number}: this closes no section of these ITU notices; copy it again")
            sections = sections[:-1] if tag[1] else [*sections, name]
            if sections == ["notice"] and not tag[1]:
                notices.append({})
                places.append(f"the notice at line {number}")
        elif sections[:1] == ["notice"] and "=" in line:
            key, _, value = line.partition("=")
            notices[-1][".".join([*sections[1:2], key.strip().lower()])] = value.strip()
    if sections:
        raise InputError(
            f"these ITU notices end within <{sections[-1].upper()}>; check that the file is whole"
        )
    return notices, places


def _in_our_terms(notice: dict[str, str]) -> dict[str, str]:
    ours = {name: notice[key] for key, name in _OURS.items() if key in notice}
    for key, (axis, positive, negative) in _AXES.items():
        packed = _PACKED.fullmatch(text := notice.get(key, ""))
        ours[axis] = (
            " ".join([*packed.groups()[1:], negative if packed[1] == "-" else positive]) if packed else text
        )
    erp_dbw = {plane: readings(notice.get(f"t_erp_{plane}_dbw", "")).get(".") for plane in "hv"}
    if given := [(dbw, plane) for plane, dbw in erp_dbw.items() if dbw is not None]:
        most_dbw, plane = max(given)
        ours["max_dbw"] = Exact(most_dbw)
        keys = {bearing: f"ant_diagr_{plane}.t_attn@azm{bearing:03}" for bearing in _BEARINGS}
        if any(key in notice for key in keys.values()):
            ours |= {f"attenuation_db_{bearing}": notice.get(key, "") for bearing, key in keys.items()}
    return ours
