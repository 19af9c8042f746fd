"""Which channels each replica may use, where the objective counts channels.

A chain only looks for a plan that breaks nothing within its open channels. Between rounds, one that has
found such a plan gets fewer of them, and one that is stuck gets others.
"""

import numpy as np

from gpuplan.backend.philox import random_words
from gpuplan.core.instance import Array
from gpuplan.problems.separation.anneal.layout import NOTES
from gpuplan.problems.separation.model import Model
from gpuplan.search.space import INFEASIBLE

_MOST_PATIENCE, _PATIENCE_PER_SLOT = 1000, 15  # sweeps on one set of channels
_KICKS = 2  # slots that are put on random values when a set is given up
_FAILURE = 0.1  # each failure to close a channel counts as this share of the mean use
_LEVEL, _SINCE, _STEP, _CLOSED = range(NOTES)
_STREAM = 2**32 - 2


class Bands:
    """Works on each plan's tail: a flag and a count of failures for each channel, and then four notes."""

    def __init__(self, model: Model) -> None:
        self._model, self._count = model, len(model.channels)
        self.counts_channels = model.objective != "penalty"
        self._slides = model.objective == "span" and not model.interchangeable
        self.length = 2 * self._count + NOTES
        # Units that take the same channels need one check between them.
        order = np.argsort(model.unit_of_part, kind="stable")
        members = np.split(order, np.flatnonzero(np.diff(model.unit_of_part[order])) + 1)
        kinds = (
            model.choice[own][:, np.isfinite(cost)] for own, cost in zip(members, model.own_cost, strict=True)
        )
        self._kinds = list({(kind.shape, kind.tobytes()): kind for kind in kinds}.values())

    def opened(self) -> Array:
        """The tail of a plan with every channel open."""
        tail = np.zeros(self.length, np.int32)
        self._open(tail, np.ones(self._count, bool))
        tail[2 * self._count + _CLOSED] = -1
        return tail

    def revise(
        self, tails: Array, values: Array, found: Array, energies: Array, seed: int, sweep: int
    ) -> bool:
        """Change tails and values in place, given each replica's best plan; tell if any changed."""
        if energies.min() >= INFEASIBLE:
            return False
        changed, best = False, int(energies.argmin())
        patience = min(_MOST_PATIENCE, _PATIENCE_PER_SLOT * values.shape[1])
        reached = self._model.objective_of(found[best])
        for replica, tail in enumerate(tails):
            notes = tail[2 * self._count :]
            solved = self._is_solved(tail, values[replica])
            stuck = (sweep - notes[_SINCE]) % 2**30 >= patience
            dice = random_words(self._count + 2 * _KICKS, seed, sweep, replica, _STREAM) / 2**32
            if self._model.objective == "order":
                revised = (solved or stuck) and self._revise_set(tail, values[replica], solved, dice)
            else:
                revised = self._revise_window(tail, values[replica], int(reached), solved, stuck, dice[0])
            if revised:
                notes[_SINCE], changed = sweep, True
        return changed

    def _is_solved(self, tail: Array, values: Array) -> bool:
        return bool(tail[self._model.channel_indices(values)].all()) and not self._model.violations_of(values)

    def _suffices(self, is_open: Array) -> bool:
        return all(is_open[kind].all(axis=0).any() for kind in self._kinds)

    def _open(self, tail: Array, is_open: Array) -> None:
        channels = self._model.channels[is_open]
        level = {"order": len(channels), "span": np.ptp(channels), "highest": channels[-1], "penalty": 0}
        tail[: self._count], tail[2 * self._count + _LEVEL] = is_open, level[self._model.objective]

    def _revise_set(self, tail: Array, values: Array, solved: bool, dice: Array) -> bool:
        """Close a little-used channel, or if that has failed, open it again with some others."""
        failures, notes = tail[self._count : 2 * self._count], tail[2 * self._count :]
        use = np.bincount(self._model.channel_indices(values), minlength=self._count)
        is_open = use > 0
        if not solved:
            is_open |= tail[: self._count] > 0
            if notes[_CLOSED] >= 0:
                failures[notes[_CLOSED]] += 1
                is_open[notes[_CLOSED]] = True
            for pick, place in dice[self._count :].reshape(_KICKS, 2):
                slot = int(pick * len(values))
                allowed = np.flatnonzero(np.isfinite(self._model.own_cost[self._model.unit_of_slot[slot]]))
                values[slot] = allowed[int(place * len(allowed))]
            is_open[self._model.channel_indices(values)] = True
            notes[_CLOSED] = -1
            self._open(tail, is_open)
            return True
        price = (use + _FAILURE * use[is_open].mean() * failures) * (0.5 + dice[: self._count])
        for channel in np.flatnonzero(is_open)[np.argsort(price[is_open], kind="stable")]:
            is_open[channel] = False
            if self._suffices(is_open):
                notes[_CLOSED] = channel
                break
            is_open[channel] = True
        self._open(tail, is_open)
        return True

    def _revise_window(
        self, tail: Array, values: Array, reached: int, solved: bool, stuck: bool, die: float
    ) -> bool:
        """Aim below the best of all replicas, in steps that grow while they come easily."""
        notes = tail[2 * self._count :]
        if notes[_LEVEL] < reached and not (stuck and (self._slides or notes[_STEP] > 1)):
            return False
        eager = min(2 * notes[_STEP], 1 + reached // 50) if solved and not stuck else 1
        # A step of 0 is for a plan that no window can beat: its chain then reports its true level.
        for step in dict.fromkeys((max(1, eager), 1, 0)):
            for low in self._window_starts(values, reached - step, die if stuck else None):
                is_open = (self._model.channels >= low) & (self._model.channels <= low + reached - step)
                if self._suffices(is_open):
                    notes[_STEP], before = step, tail[: self._count].copy()
                    self._open(tail, is_open)
                    return stuck or not np.array_equal(before, is_open)
        return False

    def _window_starts(self, values: Array, width: int, die: float | None) -> Array:
        """Those that keep most carriers first, or with a die, from a random one on."""
        channels = self._model.channels
        if not self._slides:
            return channels[:1] * (self._model.objective == "span")
        starts = channels[: np.searchsorted(channels, channels[-1] - width) + 1]
        if die is not None:
            return np.roll(starts, int(die * len(starts)))
        used = np.sort(channels[self._model.channel_indices(values)])
        kept = np.searchsorted(used, starts + width, "right") - np.searchsorted(used, starts)
        return starts[np.argsort(-kept, kind="stable")]
