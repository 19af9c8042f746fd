"""The HTML page of a calibration."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from gpuplan.calibration import pictures
from gpuplan.calibration.folds import means
from gpuplan.calibration.outcome import Calibration
from gpuplan.calibration.study import Study
from gpuplan.core.instance import Table
from gpuplan.report.templating import rendered
from gpuplan.report.views import Figure, Listing, titled_listing

_MEANINGS = {
    "offset_db": "dB on every path",
    "slope_db": "dB for each tenfold of the distance, from 10 km",
    "clutter_db": "dB for each 10 m of clutter at the receiver",
    "height_db": "dB for each tenfold of the mast's height, from 30 m",
    "band_db": "dB at {} MHz",
    "horizontal_depth": "of the horizontal cut's dB",
    "vertical_depth": "of the vertical cut's dB",
    "out_of_sight_db": "dB where buildings block the path",
    "out_of_sight_slope_db": "dB more there for each tenfold of the distance, from 100 m",
    "blocked_length_db": "dB for each tenfold of the blocked length",
    "blocked_depth_db": "dB for each tenfold of the depth below the roofs",
    "indoor_db": "dB inside a building",
    "built_share_db": "dB where all round the receiver is built on",
    "district_share_db": "dB where all of its district is built on",
    "roofs_db": "dB for each tenfold of the mean height round the receiver",
    "mast_roofs_db": "dB for each tenfold of the mean height round the mast",
    "landcover_db": "dB in class {}",
}


def page(name: str, study: Study, found: Calibration, doubts: Sequence[str]) -> str:
    suspects = [[one.site, one.fault, one.finding, f"{one.gain_db:.1f}"] for one in found.suspects]
    return rendered(
        Path(__file__).with_name("page.html"),
        False,
        {},
        name=name,
        found=found,
        model=study.plain.scenario.propagation.model,
        masts=study.folds.masts,
        figures=_figures(found),
        doubts=doubts,
        models=_models(found, study.plain.scenario.propagation.model),
        terms=_terms(found),
        suspects=Listing(["site", "fault", "finding", "gain, dB"], suspects, 0),
        sites=titled_listing(_sites(study, found), {}),
        range_m=study.local.range_m,
        on_a_map=pictures.on_a_map(study),
        by_distance=pictures.by_distance(study),
        by_angle=pictures.by_angle(study),
    )


def _figures(found: Calibration) -> list[Figure]:
    figures = [
        ("Uncorrected", found.uncorrected_rms_db, "rms"),
        ("A constant level", found.constant_rms_db, "rms, left out of the fit"),
        ("Calibrated", found.corrected_rms_db, "rms, left out of the fit"),
        ("Beside measured places", found.known_rms_db, "rms, with every other square known"),
        ("error_db", found.error_db, "on each path"),
        ("bias_db", found.bias_db, "on all paths to a place"),
    ]
    return [Figure(label, f"{db:.1f} dB", note) for label, db, note in figures if db is not None]


def _models(found: Calibration, model: str) -> Listing:
    rms_db = {f"{name} with an offset": db for name, db in found.rivals_rms_db.items()}
    rms_db[f"{model}, calibrated"] = found.corrected_rms_db
    if found.constant_rms_db is not None:
        rms_db["a constant level"] = found.constant_rms_db
    rows = [[name, f"{rms_db[name]:.2f}"] for name in sorted(rms_db, key=rms_db.__getitem__)]
    return Listing(["model", "rms, dB"], rows, 0)


def _terms(found: Calibration) -> Listing:
    rows = []
    for key, meaning in _MEANINGS.items():
        figure = found.correction.get(key)
        for one, value in (figure if isinstance(figure, Mapping) else {0: figure}).items():
            rows += [[key, f"{value:g}", meaning.format(f"{one:g}")]] if value else []
    return Listing(["key", "figure", "meaning"], rows, 0)


def _sites(study: Study, found: Calibration) -> Table:
    """The worst come first."""
    measured, site = np.unique(study.test.rows["site"], return_inverse=True)
    ids = study.plain.scenario.sites["id"][measured]
    table = {"site": ids, "measurements": np.bincount(site)}
    for name, error_db in (("before", study.plain_db), ("left out", study.learnt.fit.left_out_db)):
        table[f"mean {name}, dB"] = means(site, error_db)
        table[f"rms {name}, dB"] = np.sqrt(means(site, error_db**2))
    table["offset, dB"] = np.array([found.site_offsets_db.get(name, 0.0) for name in ids.tolist()])
    order = np.argsort(-table["rms left out, dB"], kind="stable")
    return {name: values[order] for name, values in table.items()}
