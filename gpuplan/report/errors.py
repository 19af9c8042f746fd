"""The plot of `gpuplan calibrate`: a model's errors by distance, and what a correction leaves of them."""

import numpy as np

from gpuplan.config import Correction
from gpuplan.core.instance import Array
from gpuplan.propagation.corrections import Errors, added_db
from gpuplan.report.drawing import BLUE, FAINT, INK, ORANGE, canvas, png

_MOST_DOTS = 20_000


def draw_errors(model: str, errors: Errors, correction: Correction, left_out_db: Array) -> bytes:
    shown, distance_km = slice(None, None, len(errors.db) // _MOST_DOTS + 1), errors.distance_km.clip(0.001)
    line_km = np.geomspace(distance_km.min(), distance_km.max(), 50)
    line = Errors(line_km, line_km, np.full(50, errors.clutter_m.mean()), line_km)
    label = "predicted less measured, dB"
    with canvas(11, 4.2) as drawing:
        along, spread = drawing.subplots(1, 2, width_ratios=(3, 2))
        along.semilogx(
            distance_km[shown], errors.db[shown], ".", color=FAINT, markersize=4, label="measurements"
        )
        along.plot(line_km, added_db(correction, line), color=BLUE, linewidth=2, label="the correction")
        along.axhline(0, color=INK, linewidth=0.6)
        along.xaxis.set_major_formatter("{x:g}")
        along.xaxis.set_minor_formatter("{x:g}" if line_km[-1] < 10 * line_km[0] else "")
        along.set(
            title=f"Errors of {model}, with no correction", xlabel="distance from the site, km", ylabel=label
        )
        along.legend(frameon=False)
        edges = np.histogram_bin_edges([errors.db, left_out_db], min(60, 5 + int(np.sqrt(len(left_out_db)))))
        for name, error_db, colour in (
            ("uncorrected", errors.db, ORANGE),
            ("left out of the fit", left_out_db, BLUE),
        ):
            rms_db = np.sqrt(np.mean(error_db**2))
            spread.hist(
                error_db, edges.tolist(), color=colour, alpha=0.55, label=f"{name}: {rms_db:.1f} dB rms"
            )
        spread.set(title="Before and after", xlabel=label, ylabel="measurements")
        spread.margins(y=0.25)
        spread.legend(frameon=False, loc="upper left")
        return png(drawing)
