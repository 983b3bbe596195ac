"""A whole run's operator is cut into windows that all have the same shapes, and so share one compiled program."""

from dataclasses import dataclass, replace
from functools import cached_property

import jax
import numpy as np

from chemda.arrays import Integers
from chemda.observations.operator import Means, Operator
from chemda.trees import Tensor

_NO_VISIT = 1e-9  # a weight that only rounding keeps from zero


@dataclass(frozen=True, eq=False)
class Windows:
    """This gives each window its part of an operator. A sounding is a profile that is smoothed, or else one sample."""

    operator: Operator
    steps: int  # in each window
    count: int

    @cached_property
    def _whole(self) -> Operator:
        """Return the whole run's operator, with NumPy's arrays."""
        return jax.tree.map(np.asarray, self.operator)

    @property
    def _depth(self) -> int:
        """Count the samples in a sounding."""
        return self._whole.smoothing.prior.shape[1] if self._whole.smoothing else 1

    @cached_property
    def _visits(self) -> tuple[Integers, Integers]:
        """Return the visits that have a weight, and the time level of each."""
        sampler = self._whole.sampler
        visits = np.flatnonzero(sampler.visit_weights > _NO_VISIT)
        return visits, np.searchsorted(sampler.first_visits, visits, side="right") - 1

    @cached_property
    def _sounding_of_member(self) -> Integers:
        whole, samples = self._whole, len(self._whole.sampler)
        modes = whole.smoothing.mode_soundings if whole.smoothing else np.zeros(0, int)
        return np.append(np.arange(samples) // self._depth, modes)[whole.means.members]

    @cached_property
    def of_result(self) -> Integers:
        """Return the window that holds each result's end, or -1 if the result starts in an earlier one."""
        (visits, levels), means = self._visits, self._whole.means
        soundings, spans = self._whole.sampler.visitors[visits] // self._depth, []
        for sign in (-1, 1):
            extremes = np.full(len(self._whole.sampler), -np.inf), np.full(means.count, -np.inf)
            np.maximum.at(extremes[0], soundings, sign * levels)
            np.maximum.at(extremes[1], means.targets, extremes[0][self._sounding_of_member])
            spans.append(sign * extremes[1].astype(int))
        window = np.maximum(spans[1] - 1, 0) // self.steps
        return np.where(spans[0] >= window * self.steps, window, -1)

    def _contents(self, index: int) -> tuple[Integers, ...]:
        """List the results, members, soundings, modes and visits of a window."""
        whole, (visits, levels) = self._whole, self._visits
        members = np.flatnonzero(self.of_result[whole.means.targets] == index)
        soundings = np.unique(self._sounding_of_member[members])
        modes = np.flatnonzero(np.isin(whole.smoothing.mode_soundings, soundings)) if whole.smoothing else members[:0]
        near = np.arange(*np.searchsorted(levels, [index * self.steps, (index + 1) * self.steps + 1]))
        own = near[np.isin(whole.sampler.visitors[visits[near]] // self._depth, soundings)]
        return np.flatnonzero(self.of_result == index), members, soundings, modes, own

    @cached_property
    def _room(self) -> Integers:
        return np.max([[max(len(one), 1) for one in self._contents(index)] for index in range(self.count)], axis=0)

    def __getitem__(self, index: int) -> tuple[Operator, Integers]:
        """Return the operator on a window's own time levels, and the results that it gives first. The rest are zero."""
        whole, depth, (visits, levels) = self._whole, self._depth, self._visits
        results, members, soundings, modes, own = self._contents(index)
        result_room, member_room, sounding_room, mode_room, visit_room = map(int, self._room)
        samples = (soundings[:, None] * depth + np.arange(depth)).ravel()

        def by_sample(values: Tensor | float) -> np.ndarray:
            values = np.asarray(values)
            return _padded(values[samples], sounding_room * depth) if values.ndim else values

        sampler = replace(
            whole.sampler,
            cells=by_sample(whole.sampler.cells),
            cell_weights=by_sample(whole.sampler.cell_weights),
            layer_weights=by_sample(whole.sampler.layer_weights),
            visitors=_padded(np.searchsorted(samples, whole.sampler.visitors[visits[own]]), visit_room),
            visit_weights=_padded(whole.sampler.visit_weights[visits[own]], visit_room),
            first_visits=np.searchsorted(levels[own], index * self.steps + np.arange(self.steps + 2)),
        )
        given, first_mode = whole.means.members[members], len(whole.sampler)
        of_modes = sounding_room * depth + np.searchsorted(modes, given - first_mode)
        means = Means(
            result_room,
            _padded(np.where(given < first_mode, np.searchsorted(samples, given), of_modes), member_room),
            _padded(np.searchsorted(results, whole.means.targets[members]), member_room),
            _padded(whole.means.shares[members], member_room),
        )
        smoothing = whole.smoothing and replace(
            whole.smoothing,
            prior=_padded(whole.smoothing.prior[soundings], sounding_room, 1.0),
            kernel=_padded(whole.smoothing.kernel[soundings], sounding_room),
            mode_soundings=_padded(np.searchsorted(soundings, whole.smoothing.mode_soundings[modes]), mode_room),
            mode_kernel=_padded(whole.smoothing.mode_kernel[modes], mode_room),
        )
        return Operator(sampler, means, by_sample(whole.constant), by_sample(whole.offset_share), smoothing), results


def _padded(values: Tensor, length: int, filling: float = 0) -> np.ndarray:
    return np.pad(values, [(0, length - len(values))] + [(0, 0)] * (values.ndim - 1), constant_values=filling)
