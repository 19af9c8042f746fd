"""Operators' sheets: units, other names, powers, two tables, and what lies around a table."""

import math
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gpuplan
from gpuplan import InputError
from tests.helpers import write_csv
from tests.network import sheets
from tests.network.forms import SITES, assert_same_network, built, config_of, doubts_of

PLACES = {name: SITES[name] for name in ("id", "lat", "lon", "height_m")}
POWERS = {
    "dBW": lambda dbw: dbw,
    "dBm": lambda dbw: dbw + 30,
    "dBk": lambda dbw: dbw - 30,
    "W": lambda dbw: 10 ** (dbw / 10),
    "kW": lambda dbw: 10 ** (dbw / 10) / 1000,
    "mW": lambda dbw: 10 ** (dbw / 10) * 1000,
}
LENGTHS = {"m": lambda m: m, "ft": lambda m: m / 0.3048, "feet": lambda m: m / 0.3048, "dm": lambda m: 10 * m}
ANGLES = {"deg": lambda deg: deg, "°": lambda deg: deg, "rad": math.radians}


def sites_of(folder, options=(), **columns):
    return {"file": write_csv(folder / "sheet.csv", **PLACES | columns), **dict(options)}


def file_of(folder, name, text):
    (folder / name).write_text(text)
    return str(folder / name)


def sectors_of(folder, sites):
    return next(gpuplan.build(config_of(folder, sites=sites) | {"problem": "sectors"}))


def spelt(draw, names, units, values):
    """A column under any of its names, with any unit in any of the places for one."""
    name, unit = draw(st.sampled_from(names)), draw(st.sampled_from(list(units)))
    figures = [f"{units[unit](value):.7f}" for value in values]
    forms = [
        {f"{name} ({unit})": figures},
        {f"{name} [0.1 {unit}]": [f"{10 * units[unit](value):.7f}" for value in values]},
        {name: [f"{figure} {unit}" for figure in figures]},
        {name: figures, f"{name} unit": [unit] * len(values)},
    ]
    return draw(st.sampled_from(forms))


@settings(derandomize=True, database=None, deadline=None, max_examples=80)
@given(data=st.data(), seed=st.integers(0, 1000), is_split=st.booleans())
def test_a_sheet_reads_the_same_in_any_units_under_any_names_and_in_two_tables(data, seed, is_split):
    random, mast = np.random.default_rng(seed), [0, 0, 1, 2, 1]
    ranges = {"max_dbw": (20, 35), "azimuth_deg": (0, 359), "tilt_deg": (1, 9), "beamwidth_deg": (30, 120)}
    right = {name: random.uniform(*ends, 5).round(1) for name, ends in ranges.items()}
    masts = {data.draw(st.sampled_from(["lat", "Latitude"])): SITES["lat"], "LONG": SITES["lon"]}
    masts |= spelt(data.draw, ["height", "Antenna height", "Hoehe"], LENGTHS, SITES["height_m"])
    cells = {"id": list("abcde"), "Site": np.take(SITES["id"], mast)}
    name, more_db = data.draw(
        st.sampled_from([("ERP", 0), ("Max ERP", 0), ("EIRP", 2.15), ("Tx power", -12.85)])
    )
    cells |= spelt(data.draw, [name], POWERS, right["max_dbw"] + more_db)
    if name == "Tx power":
        cells |= spelt(data.draw, ["Gain"], {"dBi": lambda dbi: dbi, "dBd": lambda dbi: dbi - 2.15}, [17] * 5)
        cells |= {"Cable loss (dB)": [2] * 5}
    cells |= spelt(data.draw, ["Azimuth", "Bearing"], ANGLES, right["azimuth_deg"])
    cells |= spelt(data.draw, ["Tilt", "Downtilt"], ANGLES, right["tilt_deg"])
    cells |= spelt(data.draw, ["HPBW", "Horizontal beamwidth"], ANGLES, right["beamwidth_deg"])
    with tempfile.TemporaryDirectory() as folder:
        folder, options = Path(folder), {}
        if is_split:
            other = write_csv(folder / "masts.csv", Name=SITES["id"], **masts)
            options = {"join": {"file": other, "key": {"Site": "Name"}}}
        else:
            cells |= {name: np.take(values, mast) for name, values in masts.items()}
        found = sectors_of(folder, {"file": write_csv(folder / "cells.csv", **cells), **options})
        places = {name: np.take(PLACES[name], mast) for name in ("lat", "lon", "height_m")}
        clean = sectors_of(folder, write_csv(folder / "clean.csv", **places, **right))
    for name in right:
        assert found.sites[name] == pytest.approx(right[name], abs=1e-3), name
    assert_same_network(found, clean)
    assert found.links["depression_deg"] == pytest.approx(clean.links["depression_deg"], abs=1e-4)


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ({"eirp_w": [1640.59, 3273.41, 822.243]}, {}),
        ({"tx_dbm": [46, 49, 43], "gain_dbd": [16] * 3, "feeder_db": [2] * 3}, {}),
        ({"tx_dbm": [46, 49, 43]}, {"defaults": {"gain_dbi": 16.15}}),
        ({"tx_dbm": [49, 49, 43], "Antenna gain (dBi)": [13.15, "", ""]}, {"defaults": {"gain_dbi": 16.15}}),
        ({"P (dBm) a port": [60, 63, 57]}, {"columns": {"max_dbm": "P (dBm) a port"}}),
        ({"erpKw": [1, 1.99526, 0.50119]}, {}),
        ({"ERP (dBW x10)": [300, "33 dBW", 270]}, {}),
        ({"ERP_MW": [0.001, 0.00199526, 0.00050119]}, {"columns": {"max_megawatt": "ERP_MW"}}),
        ({"max_dbw": [30, 33, 27], "Business unit": ["W", "E", "W"], "height_ft": ["unknown"] * 3}, {}),
        ({"max_dbw": ["1 kW", "63 dBm", "27"]}, {}),
        ({"max_kw": [1, "", ""], "eirp_dbw": ["", 35.15, 29.15]}, {}),
        ({"max_dbw": [30, "", 27]}, {"defaults": {"max_dbm": 63}}),
        ({"ERP (MW)": [0.001, 0.00199526, 0.00050119]}, {}),
        (
            {"P": [600, 630, 570], "max_dbw": [0] * 3, "Power (0.1 dBm)": [600, 630, 570]},
            {"columns": {"max_dbm": "Power (0.1 dBm)"}},
        ),
    ],
)
def test_every_way_to_give_a_power_is_the_same_erp(tmp_path, columns, options):
    found = built(tmp_path, sites=sites_of(tmp_path, options, **columns))
    assert found.sites["max_dbw"] == pytest.approx([30, 33, 27], abs=1e-3)


@pytest.mark.parametrize(
    ("columns", "options", "words"),
    [
        ({"ERP": [1, 2, 3]}, {}, "no column for the power, unless it is 'ERP'"),
        ({"tx_w": [20] * 3}, {"columns": {"tx_w": "tx_w"}}, "needs its antenna's gain"),
        ({"P (dBm)": [60] * 3}, {"columns": {"max_w": "P (dBm)"}}, "give it as max_dbm"),
        ({"P (dBm) a port": [60] * 3}, {"columns": {"max_dbw": "P (dBm) a port"}}, "give it as max_dbm"),
        ({"tx_dbm": [43] * 3, "Gain (dB)": [17] * 3}, {}, "gain_dbi or gain_dbd"),
        ({"max_w": [100, "30 m", 100]}, {}, "line 3: max_w is in m here"),
        ({"max_w": [100] * 3, "max_dbw": [20, 20, 30]}, {}, "line 4: .* contradicts"),
    ],
)
def test_a_power_that_could_be_two_is_refused(tmp_path, columns, options, words):
    with pytest.raises(InputError, match=words):
        built(tmp_path, sites=sites_of(tmp_path, options, **columns))


@pytest.mark.parametrize(
    "today", [{"current_w": [100] * 3}, {"current_dbm": [50] * 3}, {"Current ERP (kW)": [0.1] * 3}]
)
def test_todays_power_takes_any_unit(tmp_path, today):
    found = built(tmp_path, sites=sites_of(tmp_path, max_dbw=[30] * 3, **today))
    assert found.sites["current_dbw"] == pytest.approx(20)


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("Antenna gain (dBi)", [17] * 3),
        ("Beamwidth", [65] * 3),
        ("Frequency (MHz)", [600, 1800, 600]),
        ("EARFCN", [6300, 1300, 6300]),
        ("Band", ["LTE800", "LTE2600", "LTE800"]),
        ("Frequency", [2600] * 3),
        ("Power type", ["ERP", "EIRP", "ERP"]),
        ("Antenna model", ["Panel"] * 3),
        ("Antenna height (m)", [25] * 3),
        ("Status", ["On air", "Planned", "On air"]),
        ("eirp_dbw", [50] * 3),
        ("Active", [True, False, True]),
    ],
)
def test_a_column_that_means_something_is_doubted_until_it_is_ignored(tmp_path, name, cells):
    columns = {"max_dbw": SITES["max_dbw"], name: cells}
    assert name in doubts_of(tmp_path, sites=sites_of(tmp_path, **columns))
    assert doubts_of(tmp_path, sites=sites_of(tmp_path, {"ignore": name}, **columns)) == ""


def test_the_heights_of_receivers_are_not_passed_over(tmp_path):
    points = write_csv(tmp_path / "roofs.csv", lat=[46.5], lon=[8.5], weight=[1], height_m=[25])
    assert "'height_m' is ignored; every aerial is at" in doubts_of(tmp_path, points=points)


def test_where_not_leaves_rows_out(tmp_path):
    sites = sites_of(tmp_path, {"where_not": {"Active": "no"}}, max_w=[1, "", 3], Active=["Yes", "No", "Yes"])
    assert built(tmp_path, sites=sites).sites["id"].tolist() == ["Alder", "Cedar"]


def test_a_default_leaves_the_diagrams_of_another_table(tmp_path):
    diagram = {f"attenuation_db_{bearing}": [bearing / 10] * 3 for bearing in range(0, 360, 10)}
    more = write_csv(
        tmp_path / "more.csv",
        id=["D"],
        lat=[46.5],
        lon=[8.5],
        height_m=[9],
        max_dbw=[20],
        attenuation_db=[""],
    )
    files = [sites_of(tmp_path, max_dbw=[30] * 3, **diagram)["file"], more]
    found = built(tmp_path, sites={"file": files, "defaults": {"attenuation_db": 2}})
    assert found.sites["current_dbw"][:, 9].tolist() == [21, 21, 21, 18]


def test_two_listed_tables_are_joined_by_their_one_key(tmp_path):
    powers = write_csv(tmp_path / "powers.csv", id=SITES["id"][::-1], max_dbw=SITES["max_dbw"][::-1])
    files = [sites_of(tmp_path)["file"], powers]
    assert built(tmp_path, sites=files).sites["max_dbw"].tolist() == SITES["max_dbw"][::-1]
    assert "is joined to powers.csv by the key {id: id}" in doubts_of(tmp_path, sites=files)


@pytest.mark.parametrize(
    ("ids", "words"),
    [(["Alder", "Birch", "Elm"], "line 4: .* no row 'Cedar'"), (["Alder"] * 3, "repeats the key")],
)
def test_each_row_must_find_one_of_the_joined_table(tmp_path, ids, words):
    join = {"file": write_csv(tmp_path / "powers.csv", id=ids, max_w=[1, 2, 3]), "key": "id"}
    with pytest.raises(InputError, match=words):
        built(tmp_path, sites=sites_of(tmp_path, {"join": join}))


@pytest.mark.parametrize(
    ("above", "below", "options"),
    [
        ("Site,Place,Place,Mast,Power\n", "", {}),
        ("Site,Place,Place,Mast,Power\n", "", {"header_row": 2}),
        ("", "Source: the regulator\n3 rows selected\n", {}),
        ("", "Total,,,140,90\n", {"footer": 1}),
    ],
)
def test_what_lies_around_a_table_is_no_part_of_it(tmp_path, above, below, options):
    text = above + Path(write_csv(tmp_path / "plain.csv", **SITES)).read_text() + below
    sites = {"file": file_of(tmp_path, "sheet.csv", text), **options}
    assert_same_network(built(tmp_path, sites=sites), built(tmp_path))
    assert bool(doubts_of(tmp_path, sites=sites)) != bool(options)


@pytest.mark.parametrize(
    ("name", "text", "count"),
    [("a.txt", sheets.NOTICES, 1), ("a.json", sheets.ESRI, 1), ("a.csv", sheets.REPORT, 2)],
    ids=["ITU notices", "Esri JSON", "a row of units"],
)
def test_other_layouts_give_the_same_masts(tmp_path, name, text, count):
    right = write_csv(tmp_path / "right.csv", **{key: values[:count] for key, values in SITES.items()})
    found, right = (
        built(tmp_path, sites=one, crs="EPSG:32632") for one in (file_of(tmp_path, name, text), right)
    )
    assert_same_network(found, right, place_m=2)
    assert found.sites["id"].tolist() == SITES["id"][:count]


def test_a_notice_brings_its_diagram(tmp_path):
    found = built(tmp_path, sites=file_of(tmp_path, "a.txt", sheets.NOTICES))
    assert found.sites["current_dbw"][0] == pytest.approx(30 - np.arange(36) / 2)


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("a.nmf", '#PRODUCT,,,"Nemo Outdoor","8.1"\nGPS,10:00:00.000,,8.4,46.5\n', "this Nemo file"),
        ("a.txt", sheets.NOTICES[:200], "end within <ANT_DIAGR_H>"),
        (
            "a.json",
            sheets.ESRI.replace("{", '{"exceededTransferLimit": true, ', 1),
            "only the first features",
        ),
    ],
    ids=["Nemo", "ITU notices", "Esri JSON"],
)
def test_what_is_no_whole_table_is_refused_as_what_it_is(tmp_path, name, text, words):
    with pytest.raises(InputError, match=words):
        built(tmp_path, sites=file_of(tmp_path, name, text))


def test_carriers_of_any_label_are_channels(tmp_path):
    columns = {"max_w": [100] * 3, "azimuth_deg": [0, 90, 180], "tilt_deg": [2] * 3}
    for carriers in (
        {"EARFCN": [6300, 1300, 6300]},
        {"channel": ["L8", "L18", "l8"]},
        {"frequency_ghz": [0.6, 0.61, "600 MHz"]},
    ):
        first, second, third = sectors_of(tmp_path, sites_of(tmp_path, **columns, **carriers)).sites[
            "channel"
        ]
        assert first == third != second


@pytest.mark.parametrize("name", ["Combiner loss (dB)", "current_dbm"])
def test_what_may_belong_to_a_transmitters_power_is_doubted(tmp_path, name):
    columns = {"tx_dbm": [46] * 3, "gain_dbi": [17] * 3, "feeder_db": [2] * 3, name: [3] * 3}
    assert name in doubts_of(tmp_path, sites=sites_of(tmp_path, **columns))


@pytest.mark.parametrize("part", [{"Mechanical Tilt": [2] * 3}, {"Electrical Tilt": [4] * 3}])
def test_a_total_tilt_counts_beside_one_part(tmp_path, part):
    columns = {"max_w": [100] * 3, "azimuth_deg": [0] * 3, "Total Tilt": [6] * 3}
    found = sectors_of(tmp_path, sites_of(tmp_path, **columns, **part)).sites
    assert (found["tilt_deg"][0], found["mechanical_tilt_deg"][0]) == (6, 2)


def test_a_tilt_that_looks_like_tenths_is_doubted(tmp_path, caplog):
    sectors_of(tmp_path, sites_of(tmp_path, max_w=[100] * 3, azimuth_deg=[0] * 3, tilt_deg=[20, 60, 40]))
    assert "line 3: tilt_deg is 60, which is very steep" in caplog.text


def test_a_row_of_units_leaves_names_usable(tmp_path):
    text = "id,lat,lon,height_m,P\n,deg,deg,m,kW\nA,46.5,8.5,45,1\nB,46.5,8.4,45,10\n"
    sites = {"file": file_of(tmp_path, "a.csv", text), "columns": {"max_kw": "P"}}
    assert built(tmp_path, sites=sites).sites["max_dbw"].tolist() == [30, 40]


def test_keys_that_look_alike_are_joined(tmp_path):
    other = write_csv(tmp_path / "powers.csv", mast=["1001.0", "Cre\u0302t", "Le\xa0Pic"], max_dbw=[1, 2, 3])
    sites = sites_of(tmp_path, {"join": {"file": other, "key": "mast"}}, mast=["Le Pic", "Crêt", "1001"])
    assert built(tmp_path, sites=sites).sites["max_dbw"].tolist() == [3, 2, 1]
