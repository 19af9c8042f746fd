"""One calibration, from the measurements to all that is learnt from them."""

import itertools
from collections.abc import Mapping

import numpy as np

from gpuplan.calibration.folds import folds_of, rms
from gpuplan.calibration.levels import Transmitters, groups
from gpuplan.calibration.local import learn_local
from gpuplan.calibration.outcome import Calibration, Misfit
from gpuplan.calibration.spread import remaining_errors
from gpuplan.calibration.suspects import find_suspects
from gpuplan.calibration.terms import learn
from gpuplan.config import Correction
from gpuplan.config.correction import MOST_TERM_DB
from gpuplan.core.findings import counted
from gpuplan.core.instance import Array
from gpuplan.network.measurements import RSRP, DriveTest

_DISTANCES_KM = (1, 3, 10, 30, 100, 300)
_CLUTTER_M = {"open": 2.5, "suburban": 12.5, "urban or trees": 17.5, "dense urban": np.inf}  # each up to this
_SUSPECT_DB = 25
_TOO_GOOD = 0.6  # of the error beside measured places
_ENOUGH_MEASUREMENTS = 100
_LEAST_TENFOLDS = 0.1  # of the distances' spread, for a slope to be known
_FLAT_SLOPE_DB, _SHALLOW_DEPTH, _LOST_POWER_SHARE = 15, 0.4, 0.5


class Study:
    """`configured` has the config's correction, if it has one, and `plain` has none."""

    def __init__(self, configured: Transmitters, plain: Transmitters, test: DriveTest) -> None:
        self.configured, self.plain, self.test = configured, plain, test
        paths, sites = test.rows, plain.scenario.sites
        self.error_db = self.errors_db(configured)
        self.plain_db = self.error_db if plain is configured else self.errors_db(plain)
        self.aimed, self.folds = plain.aimed(paths), folds_of(sites, paths)
        self.learnt = learn(plain, paths, self.plain_db, self.folds)
        self.local = learn_local(paths, self.learnt.fit.left_db, len(sites["id"]))

    def errors_db(self, transmitters: Transmitters) -> Array:
        paths = self.test.rows
        transmitters.cover(paths)
        levels = transmitters.levels(paths, self.test.level)
        transmitters.refuse_silent(paths["site"], levels)
        return np.asarray(levels - paths["level"])

    def outcome(self, rivals_db: Mapping[str, Array]) -> Calibration:
        """`rivals_db` has the errors of other models."""
        paths, fit, folds, ids = self.test.rows, self.learnt.fit, self.folds, self.plain.scenario.sites["id"]
        offsets_db = (self.learnt.site_db + self.local.offset_db).round(1).clip(-MOST_TERM_DB, MOST_TERM_DB)
        rivals_db = {self.plain.scenario.propagation.model: self.plain_db, **rivals_db}
        spread = remaining_errors(fit.left_out_db, folds.mast, paths["x"], paths["y"])
        by_distance = np.searchsorted(_DISTANCES_KM, self.aimed["distance_m"] / 1000)
        return Calibration(
            overall=_misfit("all", self.error_db),
            by_site=self._by(paths["site"], ids.tolist()),
            by_distance=self._by(by_distance, _distance_names()),
            by_clutter=self._by_clutter(),
            correction=self.learnt.figures,
            left_out_by=folds.by,
            uncorrected_rms_db=rms(self.plain_db),
            corrected_rms_db=rms(fit.left_out_db),
            constant_rms_db=rms(folds.offset_errors_db(paths["level"])) if len(fit.left_db) > 1 else None,
            known_rms_db=rms(self.local.known_db) if self.local.knots else None,
            rivals_rms_db={name: rms(folds.offset_errors_db(one)) for name, one in rivals_db.items()},
            error_db=spread["error_db"],
            bias_db=spread["bias_db"],
            site_offsets_db={
                name: db for name, db in zip(ids.tolist(), offsets_db.tolist(), strict=True) if db
            },
            suspects=find_suspects(self.plain, Correction(**self.learnt.figures), paths, fit.left_db),
        )

    def doubts(self, found: Calibration) -> list[str]:
        """What speaks against trusting it."""
        doubts, count = [], found.overall.count
        if abs(found.overall.mean_db) > _SUSPECT_DB:
            doubts.append(
                f"the model is out by {found.overall.mean_db:.0f} dB on average; check the levels' unit"
            )
        if self.test.level == RSRP and self.plain.subcarriers is None:
            doubts.append(
                "RSRP is the power of one subcarrier, and the sites' power is taken to be that too; "
                "if it is not, give sectors a bandwidth_mhz, or else set network.receiver.subcarriers"
            )
        if count < _ENOUGH_MEASUREMENTS:
            doubts.append(f"too few measurements: with {count}, even the errors that it reports are unsure")
        if self.folds.by == "place":
            doubts.append(
                f"all measurements are from {'one mast' if self.folds.masts == 1 else 'two masts'}, "
                "so nothing shows that the correction holds for others; measure three or more"
            )
        if not self.learnt.fit.figures and found.uncorrected_rms_db > 1:
            doubts.append("no term holds on the measurements that are left out, so none is given")
        if found.constant_rms_db is not None and found.constant_rms_db < found.corrected_rms_db:
            doubts.append(
                f"a constant level does better, at {found.constant_rms_db:.1f} dB rms; check the sites' "
                "table, or try another model"
            )
        if signs := self._signs_of_serving_cells(found):
            doubts.append(
                f"{', and '.join(signs)}. A log of only the serving cell looks so, since weak signals "
                "are missing; the correction then overstates interference, and understates what a change does"
            )
        if self.configured.scenario.knots and found.overall.spread_db < _TOO_GOOD * (found.known_rms_db or 0):
            doubts.append("the config's local errors seem to come from these measurements, which flatters it")
        if found.suspects:
            doubts.append(
                f"{counted(len(found.suspects), 'site')} may be wrongly listed, and counted as listed"
            )
        return doubts

    def _signs_of_serving_cells(self, found: Calibration) -> list[str]:
        signs, tenfolds = [], np.log10(self.aimed["distance_m"].clip(1))
        if found.overall.count >= _ENOUGH_MEASUREMENTS and tenfolds.std() > _LEAST_TENFOLDS:
            slope_db = -np.polyfit(tenfolds, self.test.rows["level"], 1)[0]
            if slope_db < _FLAT_SLOPE_DB:
                signs.append(f"the levels fall by only {slope_db:.0f} dB a decade")
        if (depth := found.correction.get("horizontal_depth", 1)) < _SHALLOW_DEPTH:
            signs.append(f"the patterns show only {100 * depth:.0f} % of their depth")
        if self.learnt.power_share > _LOST_POWER_SHARE:
            signs.append("the listed powers hardly show")
        return signs

    def _by(self, group: Array, names: list[str]) -> tuple[Misfit, ...]:
        return tuple(_misfit(names[int(at)], self.error_db[rows]) for at, rows in groups(group))

    def _by_clutter(self) -> tuple[Misfit, ...]:
        """By the table's own names, else by the clutter's heights, else by the land cover."""
        paths, scenario = self.test.rows, self.plain.scenario
        if "clutter" in paths:
            names, group = np.unique(paths["clutter"], return_inverse=True)
            return self._by(group, [name or "not named" for name in names.tolist()])
        if scenario.relief and scenario.relief.clutter_m is not None:
            clutter_m = scenario.relief.clutter_at(paths["x"], paths["y"])
            return self._by(np.searchsorted(list(_CLUTTER_M.values()), clutter_m), list(_CLUTTER_M))
        if not scenario.landcover:
            return ()
        classes, group = np.unique(scenario.landcover.at(paths["x"], paths["y"], np.nan), return_inverse=True)
        return self._by(group, ["no class" if np.isnan(one) else f"class {one:g}" for one in classes])


def _misfit(group: str, error_db: Array) -> Misfit:
    return Misfit(group, len(error_db), float(error_db.mean()), float(error_db.std()))


def _distance_names() -> list[str]:
    between = [f"{near} to {far} km" for near, far in itertools.pairwise((0, *_DISTANCES_KM))]
    return [*between, f"over {_DISTANCES_KM[-1]} km"]
