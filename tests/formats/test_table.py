import numpy as np
import pytest

from gpuplan import InputError
from gpuplan.config import TableOptions
from gpuplan.formats.tables.degrees import read_degrees
from gpuplan.formats.tables.delimited import split_rows, write_rows
from gpuplan.formats.tables.table import UserTable

CLEAN = "id,lat,lon,max_w\n007,51.5,-3.25,1500.5\nGlyndŵr,52.25,0.5,20\n"


def table(tmp_path, content, **options):
    path = tmp_path / "sites.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return UserTable(path, TableOptions.model_validate(options))


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";"),
        CLEAN.replace("\n", ",,\n,,,\n\n"),
        "Our sites, 2026\n\nExported by planning,,,\n" + CLEAN,
        CLEAN.replace("id,lat,lon,max_w", " ID , Latitude,LNG ,Max (W)"),
        CLEAN.replace("1500.5", '"1,500.5"'),
        CLEAN.replace("1500.5", "1\u00a0500.5").replace("-", "\u2212"),
        CLEAN.replace("51.5,-3.25", "51°30'N,003W15 00"),
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, content):
    sites = table(tmp_path, content)
    assert sites.ids().tolist() == ["007", "Glyndŵr"]
    assert np.array([*read_degrees(sites), sites.numbers("max_w")]).tolist() == [
        [-3.25, 0.5],
        [51.5, 52.25],
        [1500.5, 20],
    ]


@pytest.mark.parametrize("first", ["cp1252", "utf-8"])
def test_windows_1252_is_a_guess_that_is_told_and_spoils_no_utf_8(tmp_path, caplog, first):
    content = "id,x\nZürich,1\n".encode(first) + "Genève,2\n".encode("cp1252")
    assert table(tmp_path, content).ids().tolist() == ["Zürich", "Genève"]
    assert "read as Windows-1252" in caplog.text


def test_a_row_of_totals_is_no_site(tmp_path):
    with pytest.raises(InputError, match="line 4 seems to add up the others"):
        table(tmp_path, "id,x\na,1\nb,2\nTotal,3\n")


@pytest.mark.parametrize(
    ("cell", "words"),
    [
        ('"2.000,000"', "line 3: max_w is '2.000,000', which may be 2 or 2000; set decimal"),
        ('"1,500"', "line 3: max_w is '1,500', which may be 1500 or 1.5"),
        ("", "line 3: max_w is blank; fill it in, or give one under defaults"),
        ("NaN", "line 3: max_w is 'NaN'; give a number"),
        ("inf", "line 3: max_w is inf; give a finite number"),
        ("1,5", "line 3 has 3 cells and the header 2"),
    ],
)
def test_what_cannot_be_read_surely_is_refused_by_line(tmp_path, cell, words):
    with pytest.raises(InputError, match=r"sites\.csv") as error:
        table(tmp_path, f"id,max_w\na,7\nb,{cell}\n").numbers("max_w")
    assert words in str(error.value)


@pytest.mark.parametrize(("decimal", "value"), [(".", 2), (",", 2000)])
def test_decimal_settles_it(tmp_path, decimal, value):
    assert table(tmp_path, 'id,max_w\na,"2.000,000"\n', decimal=decimal).numbers("max_w").tolist() == [value]


def test_columns_where_and_defaults(tmp_path):
    text = "Name,Block,Mast\na,12B,10\nb,11C,oops\nc,12b,\n"
    options = {
        "columns": {"id": "Name", "height_m": "Mast"},
        "where": {"Block": "12B"},
        "defaults": {"height_m": 30},
    }
    sites = table(tmp_path, text, **options)
    assert (sites.ids().tolist(), sites.numbers("height_m").tolist()) == (["a", "c"], [10, 30])
    with pytest.raises(InputError, match="no row has Block"):
        table(tmp_path, text, where={"Block": "9A"})
    with pytest.raises(InputError, match="no column 'Nane'; did you mean 'Name'"):
        table(tmp_path, text, columns={"id": "Nane"}).ids()


def test_where_takes_text_as_it_looks(tmp_path):
    text = "id,area\na,Côte Sud\nb,Côte\u00a0Sud\nc,Co\u0302te Sud\nd,Côte Nord\n"
    assert table(tmp_path, text, where={"area": "Côte Sud"}).ids().tolist() == ["a", "b", "c"]


def test_a_repeated_id_is_refused(tmp_path):
    with pytest.raises(InputError, match="line 3: the id 'a' is repeated"):
        table(tmp_path, "id,x\na,1\na,2\n").ids()


def test_text_is_never_written_as_a_formula_and_reads_back(tmp_path):
    names = ["=1+1", "+x", "-x", "@x", "'=x", "'plain", "a,b"]
    write_rows(tmp_path / "out.csv", ["id", "x"], [[name, np.float64(-1.5)] for name in names])
    assert not any(line[0] in "=+-@" for line in (tmp_path / "out.csv").read_text().splitlines())
    assert split_rows((tmp_path / "out.csv").read_text(), TableOptions()).cells == [
        [name, "-1.5"] for name in names
    ]
