"""What can be counted of the CUDA kernels without a GPU, by the SIMT harness and by NVRTC. None is a time."""

import sys
from functools import cache
from pathlib import Path

from harness import first_instance, parser, print_header, print_row, run_parts

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.helpers import planning_of
from tests.simt.compiler import A100_MULTIPROCESSORS, A100_THREADS, resident_threads, resources
from tests.simt.harness import FILE_OF
from tests.simt.rounds import counted_round

HARD, PLANNERS = "`power`, hard rule", "`power`, planners' rule"
SWEEPING = {
    HARD: ("redraw_wave", "shift_wave"),
    PLANNERS: ("add_power_gradient", "update_sites"),
    "`sectors`": ("add_sectors_gradient", "update_sectors"),
    **{
        f"`{name}`": (f"anneal_{name}",)
        for name in ("cells", "siting", "separation", "frequency", "topology")
    },
}
MOST_IN_A_ROW = {HARD: 7 * 413 / 10, "`cells`": 2243 / 4, "`siting`": 29_909 / 4}


@cache
def round_of(label: str, data: Path):
    """Halfway through: gb-dense with 16 replicas, or a default generated instance with 4."""
    if label in (HARD, PLANNERS):
        instance = first_instance("power", instances=data / "power" / "gb-dense.h5")
        rules = (
            {"sigma_db": 5.5, "symbol_us": 896, "delay_range_us": 300, "bend_db": 2}
            if label == PLANNERS
            else {}
        )
        return counted_round(
            planning_of(instance, rules, sweeps=20 if rules else 100, replicas=16), 0.55 if rules else 0.49
        )
    instance = first_instance(label.strip("`"), generate={})
    if label == "`sectors`":
        return counted_round(planning_of(instance, {}, sweeps=25), 0.47)
    progress = 0 if label == "`siting`" else 0.49  # that one is solved within three sweeps
    return counted_round(planning_of(instance, {}, sweeps=200), progress)


def rounds(arguments) -> bool:
    print_header(
        "search", "barriers in a row, a sweep", "a warp's votes", "launches a round", "bytes in", "bytes out"
    )
    met = True
    for label, names in SWEEPING.items():
        counted = round_of(label, arguments.data)
        barriers, votes = counted.in_a_row(*names)
        counts = barriers, votes, len(counted.launches), counted.bytes_in, counted.bytes_out
        print_row(label, *(f"{count:,.0f}" for count in counts))
        met &= barriers + votes * (label != HARD) <= MOST_IN_A_ROW.get(label, float("inf"))
    return met


def kernels(arguments) -> bool:
    print_header(
        "kernel", "block", "registers", "shared bytes", "occupancy, %", "threads with work", "of an A100's, %"
    )
    seen = set()
    for label in SWEEPING:
        counted = round_of(label, arguments.data)
        for name in dict.fromkeys(launch.name for launch in counted.launches if launch.name not in seen):
            launches, (registers, static_bytes) = counted.of(name), resources(FILE_OF[name], name)
            shape, working = launches[0].shape, sum(one.working for one in launches) / len(launches)
            occupancy = resident_threads(FILE_OF[name], name, shape) / (A100_MULTIPROCESSORS * A100_THREADS)
            counts = shape.block, registers, static_bytes + shape.shared_bytes, 100 * occupancy, working
            print_row(f"`{name}`", *(f"{count:,.0f}" for count in (*counts, 100 * counted.fill(name))))
            seen.add(name)
    return all(
        round_of(label, arguments.data).fill(name) >= 0.5
        for label in (HARD, PLANNERS)
        for name in SWEEPING[label]
    )


if __name__ == "__main__":
    raise SystemExit(run_parts(parser(__doc__), rounds, kernels))
