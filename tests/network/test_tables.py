"""Tables and vector files: their layers, headers, code pages and archives."""

import gzip
import tempfile
from pathlib import Path

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from gpuplan import InputError
from gpuplan.formats import archives
from tests.helpers import write_csv
from tests.network import forms
from tests.network.forms import FORMS, PEOPLE, SITES, assert_same_network, built, doubts_of, write_layer

NAMES = st.text("abZ07 -ŵЖ東&'", min_size=1, max_size=6).map(lambda text: f"a{text}z")
NOTATIONS = [
    lambda d, m, s, letter, sign: repr(float(f"{sign}1") * (d + m / 60 + s / 3600)),
    lambda d, m, s, letter, sign: f"{d}°{m}'{s}''{letter}",
    lambda d, m, s, letter, sign: f"{sign}{d}.{m:02}.{s:02}",
    lambda d, m, s, letter, sign: f"{d:0{2 + (letter in 'EW')}}{m:02}{s:02}{letter}",
]


def written(seconds, letters, notation):
    minutes, second = divmod(abs(seconds), 60)
    return notation(*divmod(minutes, 60), second, letters[seconds < 0], "-" * (seconds < 0))


@pytest.mark.parametrize("form", FORMS)
@settings(derandomize=True, database=None, deadline=None, max_examples=8)
@given(
    centre=st.tuples(st.integers(-70 * 3600, 70 * 3600), st.integers(-179 * 3600, 179 * 3600)),
    ids=st.lists(NAMES, min_size=1, max_size=5, unique=True),
    notation=st.sampled_from(NOTATIONS),
    seed=st.integers(0, 1000),
)
def test_a_network_reads_the_same_in_every_form(form, centre, ids, notation, seed):
    random, count = np.random.default_rng(seed), len(ids)
    own = {"id": ids, "height_m": (random.integers(20, 400, count) / 4).tolist(), "max_w": [1500.5] * count}
    tables = {"sites": own, "points": {"weight": random.integers(1, 5000, count).tolist()}}
    with tempfile.TemporaryDirectory() as folder:
        folder, clean, other = Path(folder), {}, {}
        for name, columns in tables.items():
            lat, lon = (centre + random.integers(-300, 300, (count, 2))).T.tolist()
            columns |= {"lat": [one / 3600 for one in lat], "lon": [one / 3600 for one in lon]}
            clean[name] = write_csv(folder / f"right-{name}.csv", **columns)
            if form in ("semicolons", "utf-16", "index", "no header", "later sheet"):
                columns["lat"] = [written(one, "NS", notation) for one in lat]
                columns["lon"] = [written(one, "EW", notation) for one in lon]
            other[name] = FORMS[form](folder / name, columns)
        found = built(folder, **other)
        assert_same_network(found, built(folder, **clean))
        assert found.sites["id"].tolist() == ids


def test_layers_are_told_by_their_columns_or_named(tmp_path):
    path, right = tmp_path / "odd!name;1.gpkg", built(tmp_path)
    write_layer(tmp_path / "a.gpkg", PEOPLE, layer="villages")
    write_layer(tmp_path / "a.gpkg", SITES, layer="masts", crs="EPSG:2056")
    path.symlink_to("a.gpkg")
    assert_same_network(built(tmp_path, sites=path, points=path), right, place_m=2, loss_db=0.05)
    write_layer(tmp_path / "a.gpkg", SITES | {"max_dbw": [1, 2, 3]}, layer="planned")
    with pytest.raises(InputError, match="'masts', 'planned' could be meant; name one under layer"):
        built(tmp_path, sites=path)
    assert built(tmp_path, sites={"file": path, "layer": "planned"}).sites["max_dbw"].tolist() == [1, 2, 3]
    with pytest.raises(InputError, match="did you mean 'planned'"):
        built(tmp_path, sites={"file": path, "layer": "planed"})


@pytest.mark.filterwarnings("ignore:.*(crs|Normalized)")
def test_a_shapefile_with_no_prj_and_names_cut_short(tmp_path):
    pattern = tmp_path / "a.ant"
    pattern.write_text("0\n" * 90 + "-20\n" * 270)
    sites = SITES | {"antenna": [str(pattern)] * 3, "azimuth_deg": [10, 130, 250]}
    shapefile = write_layer(tmp_path / "s.shp", sites, crs=None)
    assert_same_network(
        built(tmp_path, sites=shapefile), built(tmp_path, sites=write_csv(tmp_path / "s.csv", **sites))
    )
    (tmp_path / "s.dbf").unlink()
    with pytest.raises(InputError, match=r"its \.dbf file is missing"):
        built(tmp_path, sites=shapefile)


@pytest.mark.parametrize("suffix", ["gpkg", "shp", "geojson"])
def test_the_people_of_a_polygon_are_at_its_centre_and_never_outside_it(tmp_path, suffix):
    squares = shapely.buffer(shapely.points(PEOPLE["lon"], PEOPLE["lat"]), 0.003, cap_style="square")
    districts = write_layer(tmp_path / f"a.{suffix}", {"population": PEOPLE["weight"]}, squares)
    assert_same_network(built(tmp_path, points=districts), built(tmp_path))
    ring = shapely.box(460_000, 5_150_000, 463_000, 5_153_000) - shapely.box(
        460_500, 5_150_500, 462_500, 5_152_500
    )
    points = built(
        tmp_path, points=write_layer(tmp_path / f"b.{suffix}", {"people": [5]}, [ring], "EPSG:32632")
    ).points
    assert shapely.contains_xy(ring, points["x"], points["y"]).all()


def test_kml_folders_drawings_and_heights(tmp_path):
    line = "<Placemark><LineString><coordinates>8,46 9,47</coordinates></LineString></Placemark>"
    tower = "<altitudeMode>relativeToGround</altitudeMode><coordinates>8.5,46.5,77</coordinates>"
    tower = f'<Placemark id="x1"><name>007</name><Point>{tower}</Point></Placemark>'
    (path := tmp_path / "s.kml").write_text(forms.kml_of(built=forms.placemarks(SITES) + line, planned=tower))
    options = {"file": path, "defaults": {"max_dbw": 20}}
    sites = built(tmp_path, sites=options, propagation={"model": "hata", "frequency_mhz": 600}).sites
    assert (sites["id"].tolist(), sites["max_dbw"].tolist()) == ([*SITES["id"], "007"], [30, 33, 27, 20])
    same = write_csv(tmp_path / "s.csv", lat=[46.5], lon=[8.5], height_m=[77], max_dbw=[20])
    assert_same_network(built(tmp_path, sites=options | {"layer": "planned"}), built(tmp_path, sites=same))
    assert "left out as drawings: 1 placemark" in doubts_of(tmp_path, sites=options)


def test_a_vector_file_is_what_its_suffix_says(tmp_path):
    (path := tmp_path / "s.gpkg").write_text("<OGRVRTDataSource></OGRVRTDataSource>")
    with pytest.raises(InputError, match=r"this is no \.gpkg file"):
        built(tmp_path, sites=path)


def test_splat_sites_count_westwards_and_in_feet(tmp_path):
    (tmp_path / "a.qth").write_text("Alder\n46 31 40\n351.568889\n147.6378\n")
    (tmp_path / "b.qth").write_text("Birch\r\n46.541389\r\n-8 33 30\r\n60 meters\r\n")
    (tmp_path / "c.qth").write_text("Cedar\n46.455833\n-8.510556\n35m")
    sites = {"file": tmp_path / "*.qth", "defaults": {"max_dbw": 30}}
    right = write_csv(tmp_path / "s.csv", **SITES | {"max_dbw": [30] * 3})
    hata = {"model": "hata", "frequency_mhz": 600}
    assert_same_network(*(built(tmp_path, sites=one, propagation=hata) for one in (sites, right)))


def test_a_table_with_no_header_loses_no_row(tmp_path):
    (path := tmp_path / "s.csv").write_text(
        "Export\nAlder,46.5,8.4,30,\nBirch,46.6,8.5,33,a\nCedar,46.4,8.5,27,b\n"
    )
    columns = {"id": 1, "lat": 2, "lon": 3, "max_dbw": 4}
    for header in (None, False):
        sites = built(tmp_path, sites={"file": path, "columns": columns, "header": header}).sites
        assert sites["id"].tolist() == SITES["id"]
    with pytest.raises(InputError, match="set header: false"):
        built(tmp_path, sites=path)
    numbered = {"file": write_csv(path, **SITES), "columns": {"id": 1, "lat": 2, "lon": 3, "max_dbw": 5}}
    assert_same_network(built(tmp_path, sites=numbered), built(tmp_path))


def test_which_sheet_is_read(tmp_path):
    sites, people = forms.rows_of(SITES), forms.rows_of(PEOPLE)
    book = forms.write_workbook(
        tmp_path / "a.xlsx", notes=[["a"], ["b", "c", "d"]], people=people, sites=sites
    )
    assert_same_network(built(tmp_path, sites=book, points=book), built(tmp_path))
    book = forms.write_workbook(tmp_path / "a.xlsx", new=sites[:2], old=sites)
    assert built(tmp_path, sites=book).site_count == 1
    book = forms.write_workbook(tmp_path / "a.xlsx", notes=[["a"]], new=sites[:2], old=sites)
    with pytest.raises(InputError, match="name one under sheet"):
        built(tmp_path, sites=book)


@pytest.mark.parametrize(
    ("page", "ids"),
    [
        ("cp1252", ["Zürich", "São Paulo", "Þórshöfn"]),
        ("cp1250", ["Łódź", "Poznań", "Gdańsk"]),
        ("cp1251", ["Москва", "Тверь", "Калуга"]),
        ("koi8-r", ["Москва", "Тверь", "Калуга"]),
        ("cp1253", ["Αθήνα", "Πάτρα", "Λάρισα"]),
        ("cp850", ["Zürich", "Genève", "Köln"]),
        ("cp932", ["東京", "大阪", "名古屋"]),
        ("gbk", ["北京", "上海", "广州"]),
    ],
)
def test_code_pages_are_guessed_and_told_or_named(tmp_path, page, ids):
    (path := tmp_path / "s.csv").write_bytes(forms.text_of(SITES | {"id": ids}).encode(page))
    assert built(tmp_path, sites=path).sites["id"].tolist() == ids
    assert "under encoding" in doubts_of(tmp_path, sites=path)
    assert built(tmp_path, sites={"file": path, "encoding": page}).sites["id"].tolist() == ids
    assert not doubts_of(tmp_path, sites={"file": path, "encoding": page})


def test_the_configs_own_words_tell_the_code_page(tmp_path):
    (path := tmp_path / "s.csv").write_bytes(forms.text_of(SITES | {"Výška ř": [1, 2, 3]}).encode("cp1250"))
    assert built(tmp_path, sites={"file": path, "where": {"Výška ř": 2}}).sites["id"].tolist() == ["Birch"]


@pytest.mark.parametrize("form", ["gzip", "bzip2", "xz", "zip", "kmz", "later sheet", "zipped shapefile"])
def test_nothing_unpacks_beyond_the_limit(tmp_path, monkeypatch, form):
    monkeypatch.setattr(archives, "MOST_UNPACKED_BYTES", 100)
    with pytest.raises(InputError, match="unpacks to over 100 bytes"):
        built(tmp_path, sites=FORMS[form](tmp_path / "s", SITES))


def test_a_file_that_was_cut_short_is_refused(tmp_path):
    (path := tmp_path / "s.csv.gz").write_bytes(gzip.compress(forms.text_of(SITES).encode())[:-12])
    with pytest.raises(InputError, match="damaged"):
        built(tmp_path, sites=path)
