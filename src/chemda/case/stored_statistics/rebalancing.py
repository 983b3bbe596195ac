"""Stored statistics for fewer variables, for groups that are not coupled, or on other levels."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy import linalg

from chemda.arrays import Floats
from chemda.covariance.balance import Balance, Pair, places_of
from chemda.covariance.balance_regression import ridged
from chemda.covariance.spectral import normalised
from chemda.covariance.spectral_transform import area_weights
from chemda.statistics.background import BackgroundStatistics, Moments

_RIDGE = 1e-6  # interpolated levels are nearly dependent
_LEAST_UNBALANCED = 1e-4  # share of the variance


def rebalanced(
    background: BackgroundStatistics, upward: Mapping[str, Floats], groups: Sequence[Collection[str]] | None
) -> tuple[dict[str, Moments], dict[Pair, Floats]]:
    """Return the unbalanced statistics of the variables in `upward`, and their balance.

    `upward` holds weights (new level, stored level). Where a variable's levels or sources have changed, Gram-Schmidt
    is done again, on the covariance that the stored statistics give within a column at each latitude.
    """
    parts = {name: _moved(background.variables[name].total, weights) for name, weights in upward.items()}
    stored = background.balance or Balance({})
    kept, intact = _pairs(stored, upward, groups)
    if not kept:
        return parts, {}
    moments = {
        name: background.variables[name].unbalanced or background.variables[name].total for name in stored.levels
    }
    places, std = places_of(stored.levels), np.concatenate([each.std for each in moments.values()]).T
    among = linalg.block_diag(*(each.vertical for each in moments.values()))
    mixing = np.tile(np.eye(std.shape[1]), (len(std), 1, 1))
    for (target, source), matrices in stored.blocks.items():
        mixing[:, places[target], places[source]] = matrices
    blocks: dict[Pair, Floats] = {}
    rests: dict[str, Floats] = {}  # each new unbalanced part (lat, level, stored level), in the normalised stored ones
    for name in (name for name in stored.levels if name in upward):
        rests[name] = _rescaled(upward[name], mixing[:, places[name]] * std[:, None, :], among)
        sources = [source for target, source in kept if target == name]
        for source in sources:
            if name in intact:
                blocks[name, source] = mixing[:, places[name], places[source]]
            else:
                right, ridges = among @ rests[source].swapaxes(1, 2), np.full(len(upward[name]), _RIDGE)
                blocks[name, source] = ridged(rests[source] @ right, rests[name] @ right, ridges)
            rests[name] = rests[name] - blocks[name, source] @ rests[source]
        if name in intact:
            parts[name] = moments[name]
        elif sources:
            whole = parts[name].std ** 2
            explained = sum(
                _variances(blocks[name, each] * parts[each].std.T[:, None], parts[each].vertical) for each in sources
            )
            rest = np.sqrt(np.maximum(whole - np.transpose(explained), _LEAST_UNBALANCED * whole))
            scale = np.sqrt(area_weights(background.lat))[:, None] / np.where(rest > 0, rest, np.inf).T
            terms = [(rests[name][..., places[each]] * scale[..., None], moments[each]) for each in moments]
            parts[name] = _mixed(terms, replace(parts[name], std=rest))
    return parts, blocks


def _pairs(
    balance: Balance, upward: Mapping[str, Floats], groups: Sequence[Collection[str]] | None
) -> tuple[list[Pair], set[str]]:
    """Return the pairs to balance, and the variables whose unbalanced parts are still the stored ones.

    A variable that loses a source is regressed on all the earlier ones of its group, which may hold some of it.
    """
    kept, intact = list[Pair](), set[str]()
    order = [name for name in balance.levels if name in upward]
    for index, target in enumerate(order):
        mates = [
            name for name in order[:index] if groups is None or any({name, target} <= set(each) for each in groups)
        ]
        sources = [source for each, source in balance.blocks if each == target]
        same_levels = np.array_equal(upward[target], np.eye(balance.levels[target]))
        if same_levels and set(sources) <= intact.intersection(mates):
            intact.add(target)
        kept += [(target, source) for source in (sources if set(sources) <= set(mates) else mates)]
    return kept, intact


def _variances(rows: Floats, among: Floats) -> Floats:
    return np.maximum(np.sum(rows @ among * rows, axis=-1), 0.0)


def _rescaled(weights: Floats, rows: Floats, among: Floats) -> Floats:
    """Rows interpolated to other levels, and scaled up by the variance that averaging would take from them."""
    new = weights @ rows
    wanted, found = (np.sqrt(_variances(each, among)) for each in (rows, new))
    return new * (wanted @ weights.T / np.where(found > 0, found, np.inf))[:, :, None]


def _mixed(terms: Sequence[tuple[Floats, Moments]], like: Moments) -> Moments:
    """Give `like` the correlations of a sum of independent errors, each times matrices (lat, level, its level)."""
    total: Floats = np.zeros((1 if like.spectra is None else len(like.spectra), *like.vertical.shape))
    for matrices, moments in (term for term in terms if term[0].any()):
        spectra = moments.vertical[None] if moments.spectra is None else normalised(moments.spectra)
        for matrix in matrices:
            total += matrix @ spectra @ matrix.T
    total = normalised(total)
    return replace(like, vertical=total.sum(axis=0), spectra=None if like.spectra is None else total)


def _moved(moments: Moments, weights: Floats) -> Moments:
    size = len(weights)
    spectra = None if moments.spectra is None else np.empty((len(moments.spectra), size, size))
    return _mixed(
        [(weights[None], moments)], Moments(weights @ moments.std, np.eye(size), weights @ moments.lengths, spectra)
    )
