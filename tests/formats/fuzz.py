"""Feeds our own parsers damaged files: `python -m tests.formats.fuzz PARSER [CASES [SEED]]`.

Each case must give a result or an input error, within a cap on time and memory. The file that does not is
left in the working folder.
"""

import logging
import random
import re
import resource
import signal
import sys
import warnings
from contextlib import suppress
from pathlib import Path

import psutil

from gpuplan import InputError
from gpuplan.config import Sites
from gpuplan.formats.angles import parse_angle
from gpuplan.formats.antennas import read_pattern
from gpuplan.formats.antennas.catalogue import Catalogue
from gpuplan.network.power import power_dbw
from gpuplan.network.sites import SiteTable, masts_of
from gpuplan.problems import problem_named
from tests.formats.patterns import PATTERNS, pafx, panel
from tests.network import forms, sheets

CPU_SECONDS, SPARE_BYTES = 10, 2**30
TOKENS = [
    *(b"", b"0", b"-1", b"1e999", b"nan", b"inf", b"9" * 12, b"9" * 5000, b"999999", b"1.5", b"1,5", b"\xb2"),
    *(
        b"\0",
        b"\xff\xfe",
        b"\x81",
        b'"',
        b"{",
        b"}",
        b"[" * 3000,
        b";",
        b",",
        b"|",
        b"\n",
        b" " * 5000,
        b"null",
    ),
    *(text.encode() for text in ("²", "٣", "°", "N", "1." * 2000, "\u2028")),
]
SCENARIO = """FORMAT { TYPE SCENARIO; VERSION 1; }
GENERAL_INFORMATION { SCENARIO_ID a; SPECTRUM (1, 12); GLOBALLY_BLOCKED_CHANNELS 3; CO_SITE_SEPARATION 2;
 DEFAULT_CO_CELL_SEPARATION 3; HANDOVER_SEPARATION 2 1 2 1; MINIMAL_SIGNIFICANT_INTERFERENCE 0.01; }
CELLS { 1 { A; 1; 2; LOC (1, 2); LBC 4 5; } 2 { A; 2; 1; } 3 { B; 1; 2; } } # three cells
CELL_RELATIONS { 1 2 { H 1; S 1; DA 0.3 0.1; } 3 1 { DA 0.2; } }
"""
ESRI_AREA = sheets.ESRI.replace('"x": 938547, "y": 5865331', '"rings": [[[0, 0], [0, 9], [9, 9], [0, 0]]]')
TWO_HEADERS = """Cell,Place,,Mast,Radio,,
id,lat,lon,Height (0.1 m),Tx power,Gain (dBd),Feeder loss
a,46,8,300,20 W,15,2 dB
b,46.1,8,250,43dBm,15,1
"""
CELAR = {
    "a/var.txt": "1 1\n2 1 30 2\n3 2\n",
    "a/dom.txt": "1 3 16 30 44\n2 2 16 254\n",
    "a/ctr.txt": "1 2 C > 10 1\n1 3 D = 238 0\n",
    "a/cst.txt": "a1 = 1000\nb2 = 10\n",
}


def read_sites(path):
    table = SiteTable.open(Sites(file=path), {}, None).table
    return power_dbw(table, is_required=False), masts_of(table), table.finish()


def read_joined(_):
    SiteTable.open(Sites(file=["cells.csv", "masts.csv"]), {}, None).table.finish()


def read_archive(_):
    """Its members are damaged, since a zip's checksum would catch any damage to itself."""
    members = {path.name: path.read_bytes() for path in Path("members").iterdir()}
    Catalogue([Path()], [Path(forms.write_zip(Path("a.zip"), members))], 1800).find("P65", 4)


def members_of(files):
    return [{f"members/{name}": text for name, text in files.items()}]


def read_angles(path):
    for text in path.read_text(errors="replace").split("\n"):
        for packing in (None, "ddmmss", "ddmm", "dd.mmss") if (angle := parse_angle(text, "lat")) else ():
            angle.degrees(packing)


def read_public(path):
    problem, path = problem_named("separation"), path.parent if path.suffix == ".txt" else path
    return problem.checked(problem.inputs.reader_of(path)(path))


def table_samples():
    forms_of_ours = ("semicolons", "utf-16", "index", "geojson", "gzip", "zip")
    paths = [Path(forms.FORMS[form](Path(form), forms.SITES)["file"]) for form in forms_of_ours]
    written = [{path.name: path.read_bytes()} for path in paths]
    angles = "id;lat;lon;height_m;max_w\na;52°34'40\"N;0030123W;4,5;1.200\nb;52.34.40;-3,5;30;7\n"
    return [*written, {"a.csv": angles}, {"a.qth": "A\n46 31 40\n351.5\n147m\n"}]


PARSERS = {
    "tables": (read_sites, table_samples),
    "notices": (read_sites, lambda: [{"a.txt": sheets.NOTICES}]),
    "esri": (read_sites, lambda: [{"a.json": sheets.ESRI}, {"a.json": ESRI_AREA}]),
    "units": (read_sites, lambda: [{"a.csv": sheets.REPORT}, {"a.csv": TWO_HEADERS}]),
    "joins": (
        read_joined,
        lambda: [{"cells.csv": "id,site\na,M\nb,M\nc,N\n", "masts.csv": "name,lat,lon\nM,46,8\nN,46.1,8\n"}],
    ),
    "pafx": (read_archive, lambda: members_of(pafx(2, 6))),
    "archives": (read_archive, lambda: members_of({"a.msi": panel(2, "P65 a") + panel(6, "P65 b")})),
    "angles": (
        read_angles,
        lambda: [{"a": "52°34'40\"N\n523440.5S\n52.34.40\n52N3440\n-52d34m40s\n52-34-40"}],
    ),
    "antennas": (
        read_pattern,
        lambda: [
            {"a.az": "9\n0 1\n90 .1\n", "a.el": "2 13\n-9 .1\n0 1\n"},
            *({"a.txt": text} for text in PATTERNS.values()),
        ],
    ),
    "cost259": (read_public, lambda: [{"a.scen": SCENARIO}]),
    "celar": (read_public, lambda: [CELAR]),
    "cardiff": (
        read_public,
        lambda: [{"a.ctr": "p band 3 2\ne 0 1 2 1\ne 1 2 0 50\n"}, {"a.ctr": "1 2 R > 2 1\n2 3 R > 0 50\n"}],
    ),
    "colouring": (
        read_public,
        lambda: [{"a.col": "c a graph\np band 3 3\ne 1 1 2\ne 1 2 3\ne 2 3 1\nn 1 2\n"}],
    ),
}


def damaged(data, chance):
    words = re.findall(rb"[\w.]+|[^\w.]", data)
    for _ in range(chance.choice([1, 1, 2, 5])):
        # Headings hold most of a format's structure.
        at = chance.randrange(min(len(words), chance.choice([40, len(words)])) + 1)
        end, other = at + chance.choice([0, 1, 1, 1, 8, len(words)]), chance.randrange(len(words) + 1)
        words[at:end] = chance.choice(
            [[chance.choice(TOKENS)], [], words[other : other + 6], [chance.randbytes(2)]]
        )
    return b"".join(words)


def fuzz(parser, cases=300, seed=1):
    read, samples = PARSERS[parser]
    samples, chance, results = samples(), random.Random(int(seed)), 0
    logging.disable()
    for case in range(-len(samples), int(cases)):
        files = samples[case % len(samples)]
        victim = chance.choice(list(files))
        for name, content in files.items():
            data = content if isinstance(content, bytes) else content.encode()
            Path(name).parent.mkdir(exist_ok=True)
            Path(name).write_bytes(damaged(data, chance) if name == victim and case >= 0 else data)
        if case == 0:  # the whole samples have loaded every library
            resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + SPARE_BYTES, -1))
            warnings.simplefilter("error", RuntimeWarning)
        signal.setitimer(signal.ITIMER_PROF, CPU_SECONDS * (case >= 0))
        with suppress(*[InputError] * (case >= 0)):
            read(Path(victim))
            results += case >= 0
    signal.setitimer(signal.ITIMER_PROF, 0)
    print(results)


if __name__ == "__main__":
    fuzz(*sys.argv[1:])
