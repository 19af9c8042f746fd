"""Seeded property tests: write the same content in a random dialect, and read it back."""

import csv
import io
import random
import zipfile

import h5py
import numpy as np
import openpyxl
import pytest

import gpuplan
from gpuplan import InputError
from gpuplan.batch.runs import set_up
from gpuplan.config import TableOptions
from gpuplan.formats.table import UserTable
from tests.helpers import random_power

IDS = ["007", "NO", "12E3", "Zürich", "Côte, d'Or", "a;b", 'the "Hill"', "1.10", "x y"]
NAMES = {
    "id": ["id"],
    "lat": ["lat", "Latitude"],
    "lon": ["lon", "lng", "Longitude"],
    "max_w": ["max_w", "Max (W)"],
}


def sites(dice):
    ids = dice.sample(IDS, dice.randint(2, len(IDS)))
    seconds = {
        name: [dice.randrange(-most, most) * 9 for _ in ids]
        for name, most in (("lat", 30_000), ("lon", 70_000))
    }
    degrees = {name: [value / 3600 for value in values] for name, values in seconds.items()}
    return {"id": ids, **degrees, "max_w": [dice.randrange(1, 10**8) / 100 for _ in ids]}


def angle(value, letters, dice):
    minutes, seconds = divmod(round(abs(value) * 3600), 60)
    form = dice.choice(
        ["{d}°{m}'{s}\"{h}", "{h} {d} {m} {s}", "{d:03}{h}{m:02} {s:02}", "{d}° {m}' {s}\" {h}"]
    )
    return form.format(d=minutes // 60, m=minutes % 60, s=seconds, h=letters[value < 0])


def laid_out(columns, dice):
    """Rows with a dressed-up header, in any order of columns, among titles and empty rows."""
    order = dice.sample(list(columns), len(columns))
    header = [
        dice.choice([str, str.upper, str.title, " {} ".format])(dice.choice(NAMES[name])) for name in order
    ]
    rows = [header, *map(list, zip(*(columns[name] for name in order), strict=True))]
    for _ in range(dice.randint(0, 2)):
        rows.insert(dice.randint(0, len(rows)), dice.choice([[], [""] * len(order)]))
    trailing = [""] * dice.randint(0, 2)
    return [[title] for title in ["Sites, région 2", "Export"][: dice.randint(0, 2)]] + [
        row + trailing for row in rows
    ]


def assert_reads_as(path, truth):
    table = UserTable(path)
    assert table.ids().tolist() == truth["id"]
    for name in ("lat", "lon", "max_w"):
        assert table.numbers(name) == pytest.approx(truth[name], abs=1e-9)


@pytest.mark.parametrize("seed", range(10))
def test_text_tables(tmp_path, seed):
    dice = random.Random(seed)
    for _ in range(30):
        truth, mark, in_minutes = sites(dice), dice.choice(".,"), dice.random() < 0.3
        marks = str.maketrans({".": mark, ",": dice.choice(["", " ", "\u00a0", "'", ",."[mark == ","]])})
        texts = {"id": truth["id"], "max_w": [f"{value:,.2f}".translate(marks) for value in truth["max_w"]]}
        for name, letters in (("lat", "NS"), ("lon", "EW")):
            texts[name] = [
                angle(v, letters, dice) if in_minutes else f"{v:.4f}".translate(marks) for v in truth[name]
            ]
        text, quoting = io.StringIO(), dice.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
        dialect = {"delimiter": dice.choice(",;\t"), "lineterminator": dice.choice(["\n", "\r\n", "\r"])}
        csv.writer(text, quoting=quoting, **dialect).writerows(laid_out(texts, dice))
        encoding = dice.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
        (tmp_path / "sites.csv").write_bytes(text.getvalue().encode(encoding))
        assert_reads_as(tmp_path / "sites.csv", truth)


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return book


@pytest.mark.parametrize("seed", range(10))
def test_workbooks(tmp_path, seed):
    dice = random.Random(seed)
    truth = sites(dice)
    mixed = [f"{value:.2f}".replace(".", ",") if dice.random() < 0.3 else value for value in truth["max_w"]]
    workbook(tmp_path / "sites.XLSX", sites=laid_out({**truth, "max_w": mixed}, dice))
    assert_reads_as(tmp_path / "sites.XLSX", truth)


def test_sheets_padded_ids_and_formulas(tmp_path):
    path = tmp_path / "sites.xlsx"
    book = workbook(path, old=[["id", "x"], [1, "=1+1"]], new=[["id", "x"], [7, 1.234], [8.0, "1,5"]])
    book["new"]["A2"].number_format = "000"
    book.save(path)
    table = UserTable(path, TableOptions(sheet="new"))
    assert (table.ids().tolist(), table.numbers("x").tolist()) == (["007", "8"], [1.234, 1.5])
    with pytest.raises(InputError, match=r"sites\.xlsx: row 2: a formula has no value"):
        UserTable(path)
    with pytest.raises(InputError, match="no sheet 'neww'; did you mean 'new'"):
        UserTable(path, TableOptions(sheet="neww"))


def test_a_file_that_is_not_what_its_suffix_says(tmp_path):
    workbook(tmp_path / "book.csv", sites=[["id"], ["a"]])
    (tmp_path / "text.xlsx").write_text("id\na\n")
    (tmp_path / "old.xls").write_bytes(bytes.fromhex("d0cf11e0a1b11ae1"))
    h5py.File(tmp_path / "set.csv", "w").close()
    with zipfile.ZipFile(tmp_path / "zip.xlsx", "w") as archive:
        archive.writestr("a.txt", "a")
    causes = {
        "book.csv": "a workbook",
        "text.xlsx": "not an Excel",
        "old.xls": "an old",
        "set.csv": "HDF5",
        "zip.xlsx": "not an Excel",
    }
    for name, cause in causes.items():
        with pytest.raises(InputError, match=f"{name}: this is.* {cause}"):
            UserTable(tmp_path / name)


@pytest.mark.parametrize("seed", range(10))
def test_configs(tmp_path, seed):
    dice = random.Random(seed)
    name, case = (
        dice.choice(["NO", "12E3", "007", "1.10", "on", "0x1F"]),
        dice.choice([str, str.upper, str.title]),
    )
    lines = [
        f"problem: {case('siting')}",
        f"backend: {case('cpu')}  # a note",
        f"search: {{sweeps: {dice.choice(['1000', '1e3', '1.0E+3', '1000.'])}}}",
        f"rules:\n  keep_open: [{name}]\n  objective: {case('stations')}",
        "network:\n  sites: mes données/é 1.csv\n  points: {grid: [2, 2]}",
    ]
    text = "\n".join(dice.sample(lines, len(lines))).replace("\n", dice.choice(["\n", "\r\n", " \n\n"]))
    (tmp_path / "c.yaml").write_bytes(text.encode(dice.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])))
    config, (unit,) = set_up(tmp_path / "c.yaml")
    assert (config.problem, config.backend, config.search.sweeps) == ("siting", "cpu", 1000)
    assert unit.runs[0].rules == {"keep_open": [name], "objective": "stations"}
    assert config.network.sites.file == tmp_path / "mes données" / "é 1.csv"


@pytest.mark.parametrize("seed", range(10))
def test_instance_sets(tmp_path, seed):
    dice, instance, folder = random.Random(seed), random_power(seed), tmp_path / "read only"
    instance.sites["id"] = np.array(IDS[:5])
    folder.mkdir()

    def text(value):
        return np.char.encode(value) if dice.random() < 0.5 else np.array(value, h5py.string_dtype())

    with h5py.File(folder / "set.h5", "w", userblock_size=dice.choice([0, 512])) as file:
        file.attrs.update(format=text("gpuplan-instances"), version=dice.choice([1, 1.0, [[1]]]))
        file.create_group("a").attrs.update(problem=text(["power"]), sir_db=dice.choice([10, [10.0]]))
        for table in ("sites", "points", "links"):
            for name, values in getattr(instance, table).items():
                types = {"f": ["<f8", ">f8"], "i": ["<f8", ">f4", ">i2", "u1", "<u8"]}.get(values.dtype.kind)
                stored = values.astype(dice.choice(types)) if types else text(values)
                shape, packing = dice.choice([(-1,), (-1, 1), (1, -1)]), dice.choice([None, "gzip", "lzf"])
                file.create_dataset(f"a/{table}/{name}", data=stored.reshape(shape), compression=packing)
    (folder / "set.h5").chmod(0o444)
    folder.chmod(0o555)
    (read,) = gpuplan.build({"problem": "power", "instances": folder / "set.h5"})
    assert read.sites["id"].tolist() == IDS[:5]
    np.testing.assert_equal(gpuplan.evaluate(read).points, gpuplan.evaluate(instance).points)
