"""Balance operators from samples, by Gram-Schmidt regression (Ménard et al. 2019, Eqs. 6-8 and 13-18)."""

from collections.abc import Collection, Mapping

import numpy as np

from chemda.arrays import Floats
from chemda.covariance.balance import Balance, Pair, places_of
from chemda.covariance.spectral import smoothing
from chemda.covariance.spectral_transform import area_weights

_RIDGES = np.array([0.0, 1e-6, 1e-5, 1e-4, 1e-3, 3e-3, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0, np.inf])
_FOLDS = 4


def _moments(samples: Mapping[str, Floats]) -> Floats:
    """Return the sums of products of anomalies (fold, lat, level, level), over all the variables' levels.

    A fold is a run of consecutive samples, since neighbours in time are alike.
    """
    means = [values.mean(axis=0, dtype=float) for values in samples.values()]
    count, levels = len(next(iter(samples.values()))), sum(len(mean) for mean in means)
    moments = np.zeros((min(_FOLDS, count), means[0].shape[1], levels, levels))
    for index in range(count):
        rows = np.concatenate([values[index] - mean for values, mean in zip(samples.values(), means, strict=True)])
        moments[index * len(moments) // count] += rows.swapaxes(0, 1) @ rows.transpose(1, 2, 0)
    return moments


def ridged(among: Floats, across: Floats, ridges: Floats) -> Floats:
    """Regress with each target's ridge added to the predictors' correlations, giving (lat, target, predictor)."""
    variances = np.einsum("yii->yi", among)
    scale = np.where(variances > 0, variances, np.inf)[:, None, :] ** -0.5
    values, vectors = np.linalg.eigh(among * scale * scale.swapaxes(1, 2))
    values = np.where(values > 1e-11 * values[:, -1:], values, np.inf)[:, None, :]
    return (across * scale) @ vectors / (values + ridges[..., None, :, None]) @ vectors.swapaxes(1, 2) * scale


def _fit(
    moments: Floats, targets: Floats, predictors: Floats, lat: Floats, window: float, ridge: float | None
) -> Floats:
    """Regress some combinations (lat, row, level) of a column's values on others."""
    weights = smoothing(lat, window)

    def products(matrices: Floats) -> tuple[Floats, Floats]:
        right = matrices @ predictors.swapaxes(1, 2)
        return predictors @ right, targets @ right

    total, ridges = moments.sum(axis=0), np.full(targets.shape[1], ridge or 0.0)
    if ridge is None:
        variances = np.sum(targets @ total * targets, axis=-1)
        shares = area_weights(lat)[:, None] / np.where(variances > 0, variances, np.inf)
        errors = np.zeros((len(_RIDGES), len(ridges)))
        for fold in moments:
            trials = ridged(*products(np.tensordot(weights, total - fold, 1)), _RIDGES[:, None])
            among, across = products(fold)
            errors += np.sum(np.sum(trials * (trials @ among - 2 * across), axis=-1) * shares, axis=1)
        ridges = _RIDGES[np.argmin(errors, axis=0)]
    return ridged(*products(np.tensordot(weights, total, 1)), ridges)


def regress(
    samples: Mapping[str, Floats],
    lat: Floats,
    pairs: Collection[Pair] | None = None,
    full: Collection[Pair] = (),
    window: float = 0.0,
    ridge: float | None = None,
) -> Balance:
    """Estimate the balance among variables, in their order, from errors (sample, level, lat, lon) less their mean.

    Each variable is regressed on the unbalanced parts of earlier ones: on all, or as `pairs` of target and source
    say. A pair in `full` is fitted to the whole source instead, yet acts on its unbalanced part, which is the
    approximation of Eq. 18. Latitudes are pooled over `window` degrees, and over the globe if that is infinite.

    The `ridge` is added to the diagonal of the predictors' correlations. By default each level takes the one that best
    predicts samples left out of the fit, which may be no balance at all. With 0 the regression is exact.
    """
    levels = {name: values.shape[1] for name, values in samples.items()}
    order, places, moments = list(levels), places_of(levels), _moments(samples)
    identity = np.broadcast_to(np.eye(moments.shape[-1]), moments.shape[1:])
    whole = {name: identity[:, place] for name, place in places.items()}
    wanted = [(target, source) for index, target in enumerate(order) for source in order[:index]]
    if unknown := {*(pairs or ()), *full} - set(wanted):
        raise ValueError(f"{sorted(unknown)} are not pairs of a variable and an earlier one")
    unbalanced, blocks = dict(whole), {}
    for target in order:
        sources = [each[1] for each in wanted if each[0] == target and (pairs is None or each in pairs or each in full)]
        if not sources:
            continue
        predictors = [(whole if (target, source) in full else unbalanced)[source] for source in sources]
        matrices = _fit(moments, whole[target], np.concatenate(predictors, axis=1), lat, window, ridge)
        for source, place in places_of({source: levels[source] for source in sources}).items():
            blocks[target, source] = np.ascontiguousarray(matrices[..., place])
            unbalanced[target] = unbalanced[target] - blocks[target, source] @ unbalanced[source]
    return Balance(levels, blocks)
