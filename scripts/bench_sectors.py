"""`sectors`: made-up towns beside the rivals and the other design, growth with size, and a country."""

import tempfile
from pathlib import Path

from bench_power import percents
from greedy_masts import picked, with_masts_of
from harness import (
    anneal,
    annealed,
    config_of_page,
    first_instance,
    for_the_model_alone,
    parser,
    print_header,
    print_row,
    run_page,
    run_parts,
    spread,
    verified,
)
from sector_waves import in_waves

import gpuplan

RULES = {"sir_db": 6}
TOWNS = {
    "seed 1": ({}, True),
    "630 m apart": ({"spacing_m": 630, "hills_m": 15, "shadowing_db": 7}, True),
    "seed 2026": ({"seed": 2026}, False),
    "seed 2027, 500 m apart": ({"seed": 2027, "spacing_m": 500, "hills_m": 10, "shadowing_db": 6}, False),
}
BUSY_TOWNS = {
    "seed 2": ({"seed": 2}, True),
    **{name: town for name, town in TOWNS.items() if not town[1]},
}
LEAD_PERCENT, CARRIED_LEAD_PERCENT, WAVES = 6, 2, 12


def rivals_of(town: gpuplan.Instance, rules: dict, seconds: float) -> list[gpuplan.Result]:
    return [
        gpuplan.solve(town, name, rules=rules, search={"seconds": seconds})
        for name in ("edge-tilt", "descent")
    ]


def towns(arguments) -> bool:
    print_header(
        "covered, %",
        "tuned on",
        "as built",
        "`edge-tilt`",
        "`descent`",
        "`anneal`: worst / median / best",
        "worst less `descent`",
    )
    leads = []
    for name, (generate, is_tuned) in TOWNS.items():
        town = first_instance("sectors", generate=generate)
        rivals, ours = rivals_of(town, RULES, arguments.seconds), percents(annealed(town, arguments, RULES))
        leads.append(min(ours) - rivals[1].coverage_percent)
        shares = (f"{percent:.2f}" for percent in (rivals[0].baseline_percent, *percents(rivals)))
        print_row(name, "yes" if is_tuned else "no", *shares, spread(ours, ".2f"), f"{leads[-1]:+.2f}")
    return min(leads) >= LEAD_PERCENT


def designs(arguments) -> bool:
    """All on one thread, for as long."""
    town, seconds = first_instance("sectors", generate={"seed": 2026}), arguments.seconds
    print_header(
        "covered on one thread, %",
        "all at once by gradients",
        f"heat bath in {WAVES} waves",
        "a sector at a time",
    )
    for share in (0.3, 2):
        ours = gpuplan.anneal(
            town, rules=RULES, search={"seconds": share * seconds}, backend="cpu", threads=1
        )
        plans = (in_waves(town, RULES, share * seconds, waves, 1) for waves in (WAVES, None))
        scores = ours, *(gpuplan.evaluate(town, plan, rules=RULES) for plan in plans)
        print_row(f"{share * seconds:g} s", *(f"{one.coverage_percent:.2f}" for one in scores))
    return True


def other_aims(arguments) -> bool:
    town, kinds = first_instance("sectors", generate={"seed": 2026}), ("geometric", "mean", "edge")
    print_header("gain in throughput, %", "objective", "geometric mean", "mean", "worst 5 %", "covered, %")
    for more in ({"objective": "throughput"}, {"most_changes": 10}):
        ours = min(annealed(town, arguments, RULES | more, 2), key=lambda result: result.objective)
        for result in (*rivals_of(town, RULES | more, arguments.seconds), ours):
            found = result.figures
            gains = (
                100 * (found[f"{kind}_throughput"] / found[f"baseline_{kind}_throughput"] - 1)
                for kind in kinds
            )
            aim = "`throughput`" if "objective" in more else "`coverage`, 10 changes"
            print_row(
                f"`{result.method}`",
                aim,
                *(f"{gain:+.1f}" for gain in gains),
                f"{result.coverage_percent:.2f}",
            )
    return True


def traffic(arguments) -> bool:
    print_header(
        "Mbit/s carried",
        "tuned on",
        "asked",
        "as built",
        "best for `throughput`",
        "worst for `carried`",
        "lead, %",
    )
    leads = []
    for name, (generate, is_tuned) in BUSY_TOWNS.items():
        town = first_instance("sectors", generate=generate | {"bandwidth_mhz": 20})
        rules = with_a_third_overloaded(town)
        today = gpuplan.evaluate(town, rules=rules)
        rivals, ours = (
            [
                gpuplan.evaluate(town, plan, rules=rules).objective
                for plan in annealed(town, arguments, one, 2, seconds=15)
            ]
            for one in ({"objective": "throughput"}, rules)
        )
        leads.append(100 * (min(ours) / max(rivals) - 1))
        mbps = (
            f"{one:,.0f}" for one in (today.figures["demand_mbps"], today.objective, max(rivals), min(ours))
        )
        print_row(name, "yes" if is_tuned else "no", *mbps, f"{leads[-1]:+.1f}")
    return min(leads) >= CARRIED_LEAD_PERCENT


def with_a_third_overloaded(town: gpuplan.Instance) -> dict:
    """The rules, with a demand that is found by bisection."""
    low, high = 1e-4, 1.0
    for _ in range(12):
        rules = {"load": "coupled", "objective": "carried", "mbps_a_person": (middle := (low * high) ** 0.5)}
        overloaded = gpuplan.evaluate(town, rules=rules).figures["overloaded_cells"]
        low, high = (middle, high) if 3 * overloaded < town.site_count else (low, middle)
    return rules


def new_masts(arguments) -> bool:
    """Each rival's picking comes on top of its time."""
    print_header(
        "covered with six masts more, %",
        "tuned on",
        "greedy as listed, then planned",
        "greedy and aimed, then planned",
        "`anneal`",
        "seeds ahead of each",
    )
    is_ahead = True
    for name, (generate, is_tuned) in TOWNS.items():
        town = first_instance("sectors", generate=generate | {"candidates": 20})
        rivals = [
            percents(annealed(with_masts_of(town, picked(town, RULES, 6, rounds)), arguments, RULES))
            for rounds in (0, 2)
        ]
        ours = percents(annealed(town, arguments, RULES | {"most_new_sites": 6}))
        wins = [sum(own > theirs for own, theirs in zip(ours, rival, strict=True)) for rival in rivals]
        is_ahead &= min(wins) == len(ours)
        shares = (spread(one, ".2f") for one in (*rivals, ours))
        print_row(name, "yes" if is_tuned else "no", *shares, f"{wins[0]} and {wins[1]} of {len(ours)}")
    return is_ahead


def amersfoort(arguments) -> bool:
    """The manual's page."""
    (result,), seconds, peak_mb = run_page("new-masts", arguments.data)
    found = result.figures
    print_header(
        "Amersfoort",
        "new masts",
        "changes",
        "climbs",
        "verified Mbit/s: today",
        "the plan",
        "time, s",
        "peak, MB",
    )
    figures = (
        found[name]
        for name in (
            "new_sites",
            "changes",
            "climbs",
            "baseline_verified_carried_mbps",
            "verified_carried_mbps",
        )
    )
    print_row(
        f"{(~result.sites['candidate']).sum()} cells",
        *(f"{one:,.0f}" for one in (*figures, seconds, peak_mb)),
    )
    return result.feasible and seconds <= 180


def register(arguments) -> bool:
    """The operator of that page, for coverage out of doors."""
    network = config_of_page("new-masts", arguments.data)["network"]
    del network["candidates"], network["sites"]["join"]
    network["sites"]["file"] = str(arguments.data / "netherlands" / "sectors.csv.gz")
    network["sites"]["defaults"]["bandwidth_mhz"] = 10
    network["sites"]["where_not"] = {"erp_dbw": -15}  # indoor and underground cells
    network |= {"points": {"grid": [540, 620], "sample": 80_000}, "receiver": {"height_m": 1.5}}
    rules = RULES | {"range_m": 8000, "error_db": 5.5, "bias_db": 4, "max_tilt_deg": 10, "range_db": 3}
    config = {"problem": "sectors", "network": network, "rules": rules, "search": {"seconds": 240}}
    with tempfile.TemporaryDirectory() as folder:
        run = anneal(config | {"verify": {"places": 80_000}, "output": folder, "backend": arguments.backend})
        result = gpuplan.read_result(Path(folder, "amersfoort.h5"))
    print_header("the whole register", "verified: as assumed, %", "the plan, %", "time, s", "peak, MB")
    print_row(f"{len(result.sites['id']):,} cells", *verified(result), *(f"{cost:,.0f}" for cost in run[1:]))
    return result.feasible and run.wall_seconds <= 900 and run.peak_mb * 2**20 <= 4e9


def growth(arguments) -> bool:
    """Whole commands of 200 sweeps and their descent, less what a tiny town takes."""
    print_header("masts", "links", "command, s", "peak, MB", "µs a link", "bytes a link")
    costs = []
    for masts in (1, 40, 400):
        generate = {"masts": masts, "points": 160 * masts}
        links = len(first_instance("sectors", generate=generate).links["site"])
        config = {"problem": "sectors", "generate": generate, "rules": RULES, "search": {"sweeps": 200}}
        run = anneal({**config, "backend": arguments.backend})
        if masts == 1:
            tiny = run
            continue
        costs.append(
            (
                1e6 * (run.wall_seconds - tiny.wall_seconds) / links,
                2**20 * (run.peak_mb - tiny.peak_mb) / links,
            )
        )
        print_row(
            masts,
            f"{links:,}",
            f"{run.wall_seconds:.1f}",
            f"{run.peak_mb:,.0f}",
            f"{costs[-1][0]:.1f}",
            f"{costs[-1][1]:.0f}",
        )
    return all(large <= 1.5 * small for small, large in zip(*costs, strict=True))


def country(arguments) -> bool:
    """The manual's page, beside a plan on the cells' centres and without errors."""
    config = for_the_model_alone(config_of_page("a-country-of-sectors", arguments.data))
    with tempfile.TemporaryDirectory() as folder:
        run = anneal(config | {"search": {"seconds": 120}, "output": folder})
        plain = gpuplan.read_result(Path(folder, "swiss.h5"))
    (result,), seconds, peak_mb = run_page("a-country-of-sectors", arguments.data)
    print_header(
        "Switzerland, planned",
        "points",
        "verified: as assumed, %",
        "the plan, %",
        "at its points, without errors, %",
        "time, s",
        "peak, MB",
    )
    for name, one, costs in (
        ("for the model", plain, run[1:]),
        ("for the field", result, (seconds, peak_mb)),
    ):
        points, percent = f"{len(one.points['id']):,}", f"{one.coverage_percent:.2f}"
        print_row(name, points, *verified(one), percent, *(f"{cost:,.0f}" for cost in costs))
    return result.feasible and seconds <= 600 and peak_mb * 2**20 <= 4e9


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--seconds", type=float, default=10)
    options.add_argument("--seeds", type=int, default=5)
    raise SystemExit(
        run_parts(
            options, towns, designs, other_aims, traffic, new_masts, amersfoort, register, growth, country
        )
    )
