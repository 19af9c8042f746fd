"""What a calibration has found."""

from dataclasses import dataclass, field
from typing import Any

from gpuplan.calibration.suspects import Suspect


@dataclass(frozen=True)
class Misfit:
    """Predicted less measured level over some measurements. The spread is the standard deviation."""

    group: str
    count: int
    mean_db: float
    spread_db: float


@dataclass(frozen=True)
class Calibration:
    """The misfits are those of the model as configured. `correction` is for the model with none.

    Each `rms_db` is a root mean square. `corrected_rms_db` is of measurements that were left out of the fit,
    a mast or a place at a time, as `left_out_by` says. So are `constant_rms_db`, for one level everywhere,
    and `rivals_rms_db`, for each model with only an offset. `known_rms_db` is for places beside measured
    ones. `error_db` and `bias_db` are the two parts of `corrected_rms_db`.
    """

    overall: Misfit
    by_site: tuple[Misfit, ...]
    by_distance: tuple[Misfit, ...]
    by_clutter: tuple[Misfit, ...]
    correction: dict[str, Any]
    left_out_by: str
    uncorrected_rms_db: float
    corrected_rms_db: float
    constant_rms_db: float | None = None
    known_rms_db: float | None = None
    rivals_rms_db: dict[str, float] = field(default_factory=dict)
    error_db: float | None = None
    bias_db: float | None = None
    site_offsets_db: dict[str, float] = field(default_factory=dict)
    suspects: tuple[Suspect, ...] = ()

    @property
    def gain_db(self) -> float:
        return self.uncorrected_rms_db - self.corrected_rms_db
