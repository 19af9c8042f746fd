"""Every block of the manual runs, and gives what its page says."""

import csv
import importlib.util
import re
import shutil
from pathlib import Path

import pytest

import gpuplan
from tests.helpers import ROOT, shrink_the_doctors_instances, summary_rows
from tests.manual.reader import blocks_of, run_page

DOCS = ROOT / "docs"
ELSEWHERE = {
    "replan-a-network",
    "ten-best-changes",
    "regional-networks",
    "a-country-of-sectors",
    "new-masts",
    "benchmarks",
    "own-loss-model",
}
"""The pages on real data have test_worked_pages.py, the model has test_own_model.py, and the benchmarks
take hours.
"""
CHECKS = {}


def checks(name):
    return lambda check: CHECKS.setdefault(name, check)


def rows_of(path):
    return list(csv.DictReader(Path(path).read_text(encoding="utf-8").splitlines()))


@checks("tutorial")
def _(names):
    result, few = gpuplan.read_result("results/power.h5"), gpuplan.read_result("three/power.h5")
    assert result.baseline_percent + 5 < few.coverage_percent < result.coverage_percent
    assert result.figures["kw"] < result.figures["baseline_kw"]
    assert few.figures["changes"] == 3


@checks("first-map")
def _(names):
    found = gpuplan.compare("low.h5", "tall.h5").figures
    assert found["gained_people"] > 10 * found["lost_people"]
    assert 0.1 < found["covered_a_people"] / found["people"] < 0.9


@checks("coverage")
def _(names):
    planned = gpuplan.read_result("results/power.h5")
    assert len(rows_of("outages.csv")) == len(planned.sites["id"])
    assert rows_of("path-budget.csv")[0]["line"] == "erp_dbw"


@checks("robust-planning")
def _(names):
    assert [row["test"] for row in rows_of("tests.csv")][2:] == [
        "unseen places and errors",
        "p1812, correction offset_db 6",
    ]
    assert min(float(row["gain"]) for row in rows_of("tests.csv")) > 0


@checks("coverage-hole")
def _(names):
    changes = rows_of("changes.csv")
    assert [row["site"][0] for row in changes] == ["C", "C"]
    assert min(float(row["gain"]) for row in changes) > 1000


@checks("buildable-plans")
def _(names):
    kept, little, much = map(
        gpuplan.read_result, ("kept/power.h5", *(f"results/money@budget={n}.h5" for n in (20000, 300000)))
    )
    is_on = kept.plan["erp_dbw"][:, 0] > -float("inf")
    assert kept.plan["erp_dbw"][is_on].std(axis=1) == pytest.approx(0, abs=1e-9)
    assert little.figures["cost"] <= 20000 < much.figures["cost"] <= 300000
    assert little.figures["verified_percent"] < much.figures["verified_percent"]
    assert rows_of("sheets.csv")


@checks("power-bill")
def _(names):
    free, dear = (gpuplan.read_result(f"bill/power@kw_cost={price}.h5") for price in (0, 300000))
    assert dear.figures["kw"] < free.figures["kw"] / 2
    assert dear.coverage_percent < free.coverage_percent
    assert (
        Path("bill.html").read_text().count("bill-reports/") == len(list(Path("bill-reports").iterdir())) == 5
    )


@checks("protect-a-neighbour")
def _(names):
    drops_db = [
        float(row["baseline_dbuv_m"]) - float(row["planned_dbuv_m"]) for row in rows_of("margins.csv")
    ]
    assert len(drops_db) > 20
    assert min(drops_db) >= 10 - 1e-6


@checks("own-loss-matrices")
def _(names):
    assert gpuplan.read_result("results/town.h5").objective == 1350


@checks("slurm")
def _(names):
    assert [row["status"] for row in summary_rows(Path("many"))] == ["ok"] * 6
    assert (
        len(list(Path("many-reports").iterdir())),
        Path("many.html").read_text().count("(result file)"),
    ) == (3, 3)


@checks("verification")
def _(names):
    rows = rows_of("tests.csv")
    assert [row["test"] for row in rows] == [
        "as planned",
        "unseen places",
        "unseen places and errors",
        "p1546",
    ]
    assert 0 < float(rows[2]["gain"]) < float(rows[0]["gain"])


@checks("notebook")
def _(names):
    assert names["without"].coverage_percent < names["result"].coverage_percent
    assert len(names["changes"]) == 3
    assert names["more"].objective > names["result"].objective


@checks("pci")
def _(names):
    result = gpuplan.read_result("results/pci.h5")
    assert result.figures["baseline_conflicts"] > result.figures["conflicts"] == 0
    assert len(rows_of("order.csv")) == result.figures["changes"]


@checks("power")
def _(names):
    exact = gpuplan.read_result("results/power-1.h5")
    assert exact.baseline_objective <= exact.objective <= exact.bound


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [page for page in sorted(DOCS.rglob("*.md")) if page.stem not in ELSEWHERE and any(blocks_of(page))],
    ids=lambda page: page.stem,
)
def test_a_page_runs(page, example, tmp_path, monkeypatch):
    """One that does not start afresh goes on from the tutorial's first plan."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    shrink_the_doctors_instances(monkeypatch)
    if not any(re.search(r"gpuplan[ .]init", text) for _, text, _ in blocks_of(page)):
        shutil.copytree(example("power"), tmp_path, dirs_exist_ok=True)
    names = run_page(page, "search.sweeps=40", *["generate.count=6"] * (page.stem == "slurm"))
    CHECKS.get(page.stem, bool)(names)


def test_the_readmes_two_commands_are_the_tutorials():
    first = next(blocks_of(ROOT / "README.md"))[1].splitlines()
    assert len(first) == 2
    assert set(first) <= {
        line for _, text, _ in blocks_of(DOCS / "tutorial.md") for line in text.splitlines()
    }
    assert CHECKS.keys() <= {page.stem for page in DOCS.rglob("*.md")}


def test_the_reference_is_what_the_code_gives():
    spec = importlib.util.spec_from_file_location("write_reference", ROOT / "scripts" / "write_reference.py")
    spec.loader.exec_module(script := importlib.util.module_from_spec(spec))
    for path, text in script.pages().items():
        assert path.read_text(encoding="utf-8") == text, "run scripts/write_reference.py"
        assert "| None |" not in text


@pytest.mark.parametrize(
    "page",
    [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(DOCS.rglob("*.md"))],
    ids=lambda page: page.stem,
)
def test_every_link_leads_somewhere_as_plain_markdown(page):
    for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8").lower(), re.M)
            assert anchor in [re.sub(r"[^\w-]", "", title.replace(" ", "-")) for title in titles], anchor
