"""Background error statistics from model output (Ménard et al. 2019, Sects. 2.3, 3.2 and 3.3).

Samples are shaped (sample, level, lat, lon), with levels from the ground up and latitudes rising. On a map
projection, `lat` and `lon` are (row, column), and each level has one set of statistics for the whole grid.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from chemda.arrays import Booleans, Floats
from chemda.covariance.balance import Balance, Pair
from chemda.covariance.balance_regression import regress
from chemda.covariance.spectral import Spectral, as_field, sample_spectra, zonal_std
from chemda.covariance.spectral_transform import Harmonics, area_weights, finest_truncation, is_global
from chemda.grids.weights import chord


def quick(run: Floats) -> Floats:
    """Return the Canadian Quick Covariance's samples: the changes from record to record of one free run (Eq. 12)."""
    return about_means(np.diff(run, axis=0), np.zeros(len(run) - 1))


def ensemble(members: Floats) -> Floats:
    """Return samples of errors from an ensemble shaped (time, member, level, lat, lon)."""
    return about_means(members.reshape(-1, *members.shape[2:]), np.repeat(np.arange(len(members)), members.shape[1]))


def about_means(samples: Floats, groups: np.ndarray) -> Floats:
    """Remove the mean of each group, and scale the rest to the variance that removing only one mean would leave."""
    anomalies, labels = samples.astype(float), np.unique(groups)
    for label in labels:
        anomalies[groups == label] -= _mean(anomalies[groups == label])
    anomalies *= np.sqrt((len(samples) - 1) / (len(samples) - len(labels)))
    return anomalies


def _mean(samples: Floats) -> Floats:
    return np.nansum(samples, axis=0, dtype=float) / np.maximum(np.isfinite(samples).sum(axis=0), 1)


@dataclass(frozen=True, eq=False)
class Moments:
    """One variable's statistics."""

    std: Floats  # (level, lat)
    vertical: Floats  # (level, level), the correlations in a column
    lengths: Floats  # (level,), m, as in exp(-d² / length²)
    spectra: Floats | None  # (total wavenumber, level, level), as in `Spectral`; None on a regional grid
    captured: float = 1.0  # the share of the variance within the truncation


@dataclass(frozen=True, eq=False)
class VariableErrors:
    units: str
    pressure: Floats | None  # (level,), Pa; None for a field without levels
    total: Moments
    unbalanced: Moments | None = None  # if it is the target of a balance
    # For levels that follow the ground, whose `pressure` is over ground at the standard one: d pressure / d ground's
    ground_share: Floats | None = None


@dataclass(frozen=True, eq=False)
class BackgroundStatistics:
    lat: Floats
    lon: Floats
    variables: dict[str, VariableErrors]
    balance: Balance | None = None  # among some of them


def _filled(samples: Floats) -> tuple[Floats, Floats]:
    """Return anomalies, zero where missing, and the share (level, lat) of the degrees of freedom that is left."""
    valid = np.isfinite(samples)
    share = np.maximum(valid.sum(axis=0) - 1, 0).mean(axis=-1) / (len(samples) - 1)
    return np.where(valid, samples - _mean(samples), 0.0), share


def moments_of(
    samples: Floats, lat: Floats, lon: Floats, truncation: int | None = None, window: float = 0.0
) -> Moments:
    """Estimate one variable's statistics from samples.

    The mean is removed. Standard deviations are smoothed over `window` degrees of latitude.
    """
    anomalies, share = _filled(samples)
    corrected = std = zonal_std(anomalies, lat, window)
    if share.min() < 1:
        corrected = zonal_std(anomalies / as_field(np.sqrt(np.where(share > 0, share, 1.0))), lat, window)
    if is_global(lat, lon):
        harmonics = Harmonics(finest_truncation(lat, lon) if truncation is None else truncation, lat, lon)
        spectra = sample_spectra(anomalies, std, harmonics)
        model, varying = Spectral(lat, lon, spectra), std.any(axis=1)
        wanted = (zonal_std(anomalies, lat) / np.where(std > 0, std, np.inf)) ** 2 @ area_weights(lat)
        captured = np.einsum("nkk->", spectra) / wanted.sum() if varying.any() else 1.0
        return Moments(corrected, model.vertical, model.lengths, spectra, float(min(captured, 1.0)))
    anomalies /= as_field(np.where(std > 0, std, np.inf))
    columns = np.moveaxis(anomalies * np.sqrt(area_weights(lat))[:, None], 1, 0).reshape(len(std), -1)
    products = columns @ columns.T
    products += np.diag(np.diag(products) == 0)
    vertical = products / np.sqrt(np.outer(np.diag(products), np.diag(products)))
    return Moments(corrected, vertical, _lengths(anomalies, np.isfinite(samples), lat, lon), None)


def _lengths(fields: Floats, valid: Booleans, lat: Floats, lon: Floats) -> Floats:
    """Return the lengths of the Gaussians that have the correlation of neighbouring points, averaged over both axes."""
    lat, lon = np.broadcast_arrays(lat.reshape(len(lat), -1), lon)
    curvatures = []
    for ahead, behind in ((np.s_[..., 1:], np.s_[..., :-1]), (np.s_[..., 1:, :], np.s_[..., :-1, :])):
        one, other, both = fields[ahead], fields[behind], valid[ahead] & valid[behind]
        if (distances := chord(lat[ahead], lon[ahead], lat[behind], lon[behind])).size:
            pairs = (one, other), (one, one), (other, other)
            shared, first, second = (np.einsum("skyx,skyx,skyx->k", *pair, both) for pair in pairs)
            correlation = shared / np.sqrt(np.where(first * second > 0, first * second, np.inf))
            curvatures.append(-np.log(np.clip(correlation, 0.01, 1 - 1e-9)) / np.mean(distances**2))
    return np.mean(curvatures, axis=0) ** -0.5


def estimate(
    samples: Mapping[str, Floats],
    lat: Floats,
    lon: Floats,
    pressures: Mapping[str, Floats | None],
    units: Mapping[str, str],
    *,
    balanced: Collection[str] = (),
    pairs: Collection[Pair] | None = None,
    full: Collection[Pair] = (),
    truncation: int | None = None,
    window: float = 0.0,
    ridge: float | None = None,
) -> BackgroundStatistics:
    """Estimate each variable's own statistics, and the balance among those in `balanced`, in that order.

    `pairs`, `full` and `ridge` are those of `balance_regression.regress`.
    """
    variables = {
        name: VariableErrors(units[name], pressures[name], moments_of(samples[name], lat, lon, truncation, window))
        for name in sorted(samples)
    }
    # A map's statistics are the same everywhere, and are kept like any others, over the latitudes that it spans.
    rows = lat if lat.ndim == 1 else np.linspace(lat.min(), lat.max(), len(lat))
    columns = lon if lon.ndim == 1 else lon[len(lon) // 2]
    if not balanced:
        return BackgroundStatistics(rows, columns, variables)
    anomalies = {name: _filled(samples[name])[0] for name in balanced}
    balance = regress(anomalies, lat, pairs, full, window, ridge)
    rests = balance.unbalanced(anomalies)
    targets = {target for target, _ in balance.blocks}
    for name in targets:
        rest = np.where(np.isfinite(samples[name]), rests[name], np.nan)
        variables[name] = replace(variables[name], unbalanced=moments_of(rest, lat, lon, truncation, window))
    sizes = {name: zonal_std(anomalies[name] - rests[name], lat, window) for name in targets}
    return BackgroundStatistics(rows, columns, variables, _calibrated(balance, variables, sizes))


def _calibrated(balance: Balance, variables: dict[str, VariableErrors], sizes: dict[str, Floats]) -> Balance:
    """Scale a balance's rows so that each balanced part has its standard deviation (level, lat) in the samples.

    The regression fits each latitude's own vertical correlations, but the covariance has the same ones everywhere.
    Where it takes differences between levels, as for temperature from geopotential, that can double the result.
    """
    variances = {name: np.zeros(std.T.shape) for name, std in sizes.items()}
    for (target, source), matrices in balance.blocks.items():
        moments = variables[source].unbalanced or variables[source].total
        scaled = matrices * moments.std.T[:, None, :]
        variances[target] += np.sum(scaled @ moments.vertical * scaled, axis=-1)
    factors = {name: sizes[name].T / np.sqrt(np.where(each > 0, each, np.inf)) for name, each in variances.items()}
    return replace(balance, blocks={pair: each * factors[pair[0]][..., None] for pair, each in balance.blocks.items()})
