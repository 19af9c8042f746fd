"""The antennas on offer as the kernels take them, and a plan's antennas as rows of the search."""

import numpy as np

from gpuplan.core.instance import DIRECTIONS, Array, Table
from gpuplan.problems.power.anneal.gradient.layout import (
    FIRST_PHASE,
    FIRST_SHARE,
    IS_NEW,
    MODEL,
    PADDED_DIRECTIONS,
    PARAMETERS,
    PHASES,
    ROTATION,
    ROTATIONS,
    Antennas,
)
from gpuplan.problems.power.antennas import (
    AZIMUTH_STEP_DEG,
    PANELS_DEPTH_DB,
    PHASE_STEP_DEG,
    SHARES,
    AntennaRules,
    has_antenna,
)

_MODELS_DEPTH_DB = 120  # no file has a deeper null


def packed_antennas(rules: AntennaRules, moves: int, fresh_moves: int) -> Antennas:
    rotation_deg = np.arange(ROTATIONS) * float(AZIMUTH_STEP_DEG)
    if rules.antenna == "panels":
        field, depth_db = rules.panel_fields(rotation_deg)[None], PANELS_DEPTH_DB
    else:
        level_db = np.array([rules.model_db(model, rotation_deg) for model in rules.models])
        field, depth_db = 10 ** (level_db[:, :, None] / 20), _MODELS_DEPTH_DB
    direction = np.arange(PADDED_DIRECTIONS)
    field = field[..., np.where(direction < DIRECTIONS, direction, 0)]
    feed = np.outer(np.sqrt(np.arange(SHARES + 1) / SHARES), np.exp(2j * np.pi * np.arange(PHASES) / PHASES))
    return Antennas(
        field=np.stack([field.real, field.imag], axis=-2).astype(np.float32).ravel(),
        feed=np.stack([feed.real, feed.imag], axis=-1).astype(np.float32).ravel(),
        models=len(field),
        faces=field.shape[2],
        floor=10 ** (-depth_db / 10),
        moves=moves,
        fresh_moves=fresh_moves,
    )


def antennas_in(rules: AntennaRules, rows: Array) -> Table:
    """As a plan's columns. Phases count from that of the face with the largest share."""
    rows = rows.astype(np.float64)
    rotation_deg = rows[:, ROTATION] * AZIMUTH_STEP_DEG
    if rules.antenna == "catalogue":
        return {"antenna": np.array(rules.models)[rows[:, MODEL].astype(int)], "azimuth_deg": rotation_deg}
    shares, phases = (rows[:, first : first + rules.faces] for first in (FIRST_SHARE, FIRST_PHASE))
    phases = (phases - np.take_along_axis(phases, shares.argmax(axis=1)[:, None], 1)) % PHASES * (shares > 0)
    return {"rotation_deg": rotation_deg, "share_twelfths": shares, "phase_deg": phases * PHASE_STEP_DEG}


def rows_of_antennas(rules: AntennaRules, antennas: Table) -> Array:
    """The nearest on offer. A site without one gets a plain one, which is not yet in use."""
    is_named = has_antenna(antennas)
    rows = np.zeros((len(is_named), PARAMETERS))
    rows[:, IS_NEW] = is_named
    if rules.antenna == "catalogue":
        rows[:, MODEL], rows[:, FIRST_SHARE] = np.searchsorted(rules.models, antennas["antenna"]), SHARES
        rows[:, ROTATION] = np.round(antennas["azimuth_deg"] / AZIMUTH_STEP_DEG) % ROTATIONS
        return rows
    summed = np.where(is_named[:, None], antennas["share_twelfths"], 1).cumsum(axis=1)
    shares = np.diff(np.round(SHARES * summed / summed[:, -1:]), prepend=0)
    rows[:, FIRST_SHARE : FIRST_SHARE + rules.faces] = shares
    rows[:, FIRST_PHASE : FIRST_PHASE + rules.faces] = (
        np.round(antennas["phase_deg"] / PHASE_STEP_DEG) % PHASES
    )
    rows[:, ROTATION] = np.round(antennas["rotation_deg"] / AZIMUTH_STEP_DEG) % ROTATIONS
    return rows
