import gzip
import json
import random
import re

import numpy as np
import pytest

import gpuplan
from tests.helpers import cli, one_line_error, write_config, write_csv


def built(path, **keys):
    (instance,) = gpuplan.build({"problem": "separation", "instances": str(path), "backend": "cpu", **keys})
    return instance


def scenario(folder, dice):
    """A writer returns its path, each site's carriers, and a scorer that works from what it wrote."""
    cells = {
        str(dice.randrange(10**n, 10 ** (n + 1))): (
            dice.choice("AB"),
            dice.randint(1, 3),
            dice.sample(range(1, 40), 2),
        )
        for n in range(4)
    }
    relations = {
        (a, b): (
            dice.randint(0, 2),
            dice.random() < 0.3,
            round(dice.random(), 3),
            round(dice.random() / 5, 3),
        )
        for a in cells
        for b in cells
        if a != b and dice.random() < 0.5
    }
    gap = dice.choice([" ", "\t", "  # a remark { ; |\n "])
    lines = [
        f"FORMAT {{{gap}TYPE SCENARIO; VERSION 1.0; }}",
        "GENERAL_INFORMATION {\nANNOTATION |a # b;\n{|;\nSPECTRUM (1, 60);\nGLOBALLY_BLOCKED_CHANNELS 7 8;",
        "CO_SITE_SEPARATION 2;\nDEFAULT_CO_CELL_SEPARATION 3;\nHANDOVER_SEPARATION 4 1 3 2;",
        "MINIMAL_SIGNIFICANT_INTERFERENCE 0.1;\n}\nCELLS {",
        *(f"{cell} {{ {site};{gap}1; {n}; LBC {b[0]} {b[1]}; }}" for cell, (site, n, b) in cells.items()),
        "}\nCELL_RELATIONS {",
        *(
            f"{a} {b} {{ S {s};{gap}{'H 1;' * h} DA {co} {adj:e}; }}"
            for (a, b), (s, h, co, adj) in relations.items()
        ),
        "}",
    ]
    (folder / "x.scen").write_text("\n".join(lines), newline=dice.choice(["\n", "\r\n"]))

    def scored(plan):
        carriers = [(cell, rank, channel) for cell in cells for rank, channel in enumerate(plan[cell])]
        cost, good = 0, all(1 <= f <= 60 and f not in (7, 8, *cells[c][2]) for c, _, f in carriers)
        for (a, i, f), (b, j, g) in ((one, other) for one in carriers for other in carriers if one != other):
            s, h, co, adj = relations.get((a, b), (0, 0, 0, 0))
            good &= abs(f - g) >= max(
                s, h * [4, 1, 3, 2][2 * bool(i) + bool(j)], 3 * (a == b), 2 * (cells[a][0] == cells[b][0])
            )
            cost += co * (f == g and co >= 0.1) + adj * (abs(f - g) == 1 and adj >= 0.1)
        return good, cost

    return folder / "x.scen", {cell: n for cell, (_, n, _) in cells.items()}, scored


def celar(folder, dice):
    (folder := folder / "x").mkdir(exist_ok=True)
    domains = {0: range(1, 61), 5: sorted(dice.sample(range(1, 61), 50))}
    links = {
        n: (dice.choice([0, 5]), *([dice.randint(1, 60), dice.randint(1, 4)] * (n % 2)))
        for n in dice.sample(range(999), 5)
    }
    rows = [
        (*dice.sample(list(links), 2), "D", dice.choice(">>="), dice.randint(0, 20), dice.randint(0, 4))
        for _ in range(6)
    ]
    a, b = [None, 500, 100, 10, 1], [None, 1000, 100, 0, 1]
    for name, table in {
        "dom": [(d, len(f), *f) for d, f in domains.items()],
        "var": [(n, *v) for n, v in links.items()],
        "ctr": rows,
    }.items():
        (folder / f"{name}.txt").write_text(
            "".join(f"  {'  '.join(map(str, row))}\n" for row in table) + "\0" * dice.randint(0, 1)
        )
    (folder / "cst.txt").write_text("Weights:\n a1 = 500\n b3=0\n")

    def scored(plan):
        f = {int(link): own[0] for link, own in plan.items()}
        broken = [
            c
            for i, j, _, op, k, c in rows
            if not (abs(f[i] - f[j]) > k if op == ">" else abs(f[i] - f[j]) == k)
        ]
        cost = sum(a[c] for c in broken if c) + sum(
            b[v[2]] for n, v in links.items() if v[1:] and f[n] != v[1]
        )
        return 0 not in broken and all(f[n] in domains[v[0]] for n, v in links.items()), cost

    return folder, dict.fromkeys(map(str, links), 1), scored


def colouring(folder, dice):
    counts = {vertex: dice.randint(1, 2) for vertex in range(1, 5)}
    edges = {
        (u, v): dice.randint(1, 6)
        for u in counts
        for v in counts
        if u == v or (u > v and dice.random() < 0.6)
    }
    lines = [
        *(f"e {u}\t{v}  {d}" for (u, v), d in edges.items()),
        *(f"n {v} {n}" for v, n in counts.items()),
        "c a remark",
    ]
    dice.shuffle(lines)
    (folder / "x.col").write_text("\n".join([f"c\np band 4 {len(edges)}", *lines]))

    def scored(plan):
        carriers = [(int(vertex), channel) for vertex, own in plan.items() for channel in own]
        pairs = [(u, v, abs(f - g)) for i, (u, f) in enumerate(carriers) for v, g in carriers[:i]]
        return all(apart >= edges.get((u, v), 0) for u, v, apart in pairs), max(apart for *_, apart in pairs)

    return folder / "x.col", {str(vertex): n for vertex, n in counts.items()}, scored


def cardiff(folder, dice):
    has_header = dice.random() < 0.5
    first = 0 if has_header else dice.choice([0, 1, 7])
    pairs = [(0, 1), (1, 2), (3, 2), (0, 3), dice.sample(range(4), 2)]
    edges = [(first + u, first + v, dice.randint(0, 4), dice.choice([1, 7, 10**8])) for u, v in pairs]
    form = " e\t{} {}  {} {}" if has_header else "{} {} R > {} {}"
    (folder / "x.ctr").write_text(
        "\n".join(["p band 4 5"] * has_header + [form.format(*edge) for edge in edges])
    )

    def scored(plan):
        return True, sum(w for u, v, d, w in edges if abs(plan[str(u)][0] - plan[str(v)][0]) <= d)

    return folder / "x.ctr", {str(first + vertex): 1 for vertex in range(4)}, scored


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1 2 C > 56 1\n", "line 1: .*a class, not a weight"),
        ("1 2 R > 5 1\n1 3 D = 238\n", "line 2: .*CELAR"),
        ("p band 2 1\ne 0 1 3\n", "line 2: .*bandwidth colouring"),
        ("p band 2 1\ne 1 2 3 1\n", "line 2: '2' .*from 0 to 1"),
        ("p band 2 2\ne 0 1 3 1\n", "2 edges are promised and 1 follow"),
        ("4 4 R > 1 1\n", "itself"),
        ("c nothing\n", "no constraint"),
    ],
)
def test_a_ctr_file_that_may_mean_something_else_is_refused(tmp_path, text, words):
    (tmp_path / "x.ctr").write_text(text)
    with pytest.raises(gpuplan.InputError, match=words):
        built(tmp_path / "x.ctr")


@pytest.mark.parametrize("writer", [scenario, celar, colouring, cardiff])
def test_random_files_mean_what_they_say(tmp_path, writer):
    verdicts = set()
    for dice in map(random.Random, range(25)):
        path, carriers, scored = writer(tmp_path, dice)
        instance = built(path)
        assert instance.name == "x"
        for _ in range(20):
            most = dice.choice([9, 61])
            plan = {site: [dice.randint(1, most) for _ in range(count)] for site, count in carriers.items()}
            score = gpuplan.evaluate(instance, {"channel": [c for own in plan.values() for c in own]})
            assert (score.feasible, pytest.approx(score.objective)) == scored(plan)
            verdicts.add(score.feasible)
    assert verdicts == {True, writer is cardiff}


@pytest.mark.parametrize("writer", [scenario, celar, colouring, cardiff])
def test_a_damaged_file_is_read_or_refused_with_its_line(tmp_path, writer):
    refused = 0
    for dice in map(random.Random, range(300)):
        path = writer(tmp_path, dice)[0]
        file = dice.choice(sorted(path.glob("???.txt"))) if path.is_dir() else path
        text = file.read_text().rstrip("\0")
        start, stop = dice.choice([word.span() for word in re.finditer(r"\w+|\S", text)])
        damage = dice.choice(["", "x", "-3", "1e999", "9" * 30, "{", "}", ";", "|", "2.5", "\n", "²", None])
        file.write_text(text[:start] + ("" if damage is None else damage + text[stop:]))
        try:
            built(path)
        except gpuplan.InputError as error:
            refused += 1
            message = str(error)
        else:
            continue
        assert re.search(r"\.(scen|txt|col|ctr): line \d+: .*(; |give )", message), message
    assert refused > 100


@pytest.mark.parametrize("name", ["ctr.txt", "cst.txt"])
def test_an_empty_celar_file_does_not_pass_in_silence(tmp_path, caplog, name):
    folder = celar(tmp_path, random.Random(1))[0]
    built(folder)
    assert "empty" not in "".join(caplog.messages).replace(str(tmp_path), "")
    (folder / name).write_text("\n")
    built(folder)
    assert f"{name}: this file is empty" in caplog.text


def test_a_refusal_names_the_right_line(tmp_path):
    path = scenario(tmp_path, random.Random(1))[0]
    path.write_text(text := path.read_text().replace("CO_SITE_SEPARATION 2", "CO_SITE_SEPARATION two"))
    with pytest.raises(
        gpuplan.InputError, match=f"line {text[: text.index('two')].count(chr(10)) + 1}: 'two'"
    ):
        built(path)


@pytest.mark.parametrize(("name", "cost"), [("siemens1", 2.20012), ("siemens2", 14.27535)])
def test_the_published_plans_score_as_published(shared, tmp_path, name, cost):
    (tmp_path / f"{name}.scen.gz").write_bytes(
        gzip.compress((shared / "cost259" / f"{name}.scen").read_bytes())
    )
    config = write_config(tmp_path, problem="separation", instances="*.gz")
    (row,) = json.loads(
        cli("evaluate", config, "--plan", shared / "cost259" / f"{name}.ass", "--json").stdout
    )
    assert (row["instance"], row["feasible"], round(row["objective"], 5)) == (name, True, cost)


@pytest.mark.parametrize(
    ("path", "rules", "optimum"),
    [
        ("celar/scen02", {"objective": "order"}, 14),
        ("celar/graph03", {"objective": "highest"}, 380),
        ("celar/graph05", {}, 221),
        ("bandwidth-colouring/GEOM40.col", {"multiple": False}, 27),
        ("bandwidth-colouring/P5.col", {}, 239),
        ("cardiff/45-17.ctr", {"objective": "span"}, 14),
        ("cardiff/45-25.ctr", {"objective": "span"}, 26),
    ],
)
def test_published_optima_are_reached(shared, path, rules, optimum):
    search = {"sweeps": 100_000, "target": optimum, "replicas": 2}
    result = gpuplan.anneal(built(shared / path), rules=rules, search=search, backend="cpu")
    assert (result.feasible, result.objective) == (True, optimum)


@pytest.mark.parametrize(("name", "optimum"), [("P1", 426), ("P3", 257), ("P5", 239)])
def test_the_bound_proves_philadelphias_optima(shared, name, optimum):
    instance = built(shared / "bandwidth-colouring" / f"{name}.col")
    assert gpuplan.anneal(instance, search={"sweeps": 0}, backend="cpu").bound == optimum


@pytest.mark.parametrize("command", [["anneal"], ["solve", "--method", "tabu"]])
@pytest.mark.slow
def test_from_a_scenario_to_every_export_and_back(tmp_path, command):
    scenario(tmp_path, random.Random(3))
    config = write_config(tmp_path, problem="separation", instances="x.scen", search={"sweeps": 200})
    (row,) = json.loads(cli(*command, config, "--json").stdout)
    result = tmp_path / "results" / "x.h5"
    assert gpuplan.read_result(result).method == command[-1]
    for suffix in ("ass", "csv", "html", "png"):
        assert cli("export", result, tmp_path / f"plan.{suffix}").exit_code == 0
    for plan in (result, tmp_path / "plan.ass", tmp_path / "plan.csv"):
        (scored,) = json.loads(cli("evaluate", config, "--plan", plan, "--json").stdout)
        assert (scored["objective"], scored["feasible"]) == (row["objective"], True)
    one_line_error(cli("export", result, tmp_path / "grid.tif"), "no coverage")
    one_line_error(cli("solve", config, "--method", "taboo"), "did you mean 'tabu'")
    assert cli("build", config, tmp_path / "set.h5").exit_code == 0
    (stored,) = json.loads(
        cli(*command, config, "--json", "--set", "instances=set.h5", "--set", "output=b").stdout
    )
    assert stored["objective"] == row["objective"]


def test_a_table_of_constraints_that_cannot_all_be_kept(tmp_path):
    path = write_csv(
        tmp_path / "ring.csv", site=["007", "b", "c"], other=["b", "c", "007"], distance=[1, 2, 3]
    )
    config = write_config(tmp_path, problem="separation", instances=path, search={"sweeps": 50})
    assert gpuplan.run(config)[0].objective == 3
    assert np.array_equal(
        gpuplan.read_result(tmp_path / "results" / "ring.h5").plan["carrier"], ["007", "b", "c"]
    )
    outcome = cli("anneal", config, "--set", "rules.channels=3", "--force", "--json")
    (row,) = json.loads(outcome.stdout)
    assert (outcome.exit_code, row["status"]) == (1, "infeasible")
    assert re.search("must be at least [123] apart", row["error"])
