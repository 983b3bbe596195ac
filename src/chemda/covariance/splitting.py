"""Analysis splitting: the increments of unobserved variables from those of the observed (Ménard et al. 2019, Eq. 5)."""

from collections.abc import Mapping

import numpy as np
from scipy.sparse import linalg

from chemda.arrays import Floats, Integers
from chemda.covariance.balance import Multivariate
from chemda.covariance.operators import Covariance, Subset
from chemda.linalg.operators import LinearOperator

_MOST_DENSE = 4_000_000  # entries of the observed variables' root
_MOST_ITERATIONS = 2000


def complete(covariance: Covariance, observed: Integers, increments: Floats) -> Floats:
    """Return the whole increment B(:, X) B(X, X)⁻¹ δX, from its entries at the indices `observed`.

    It is the root times the least control that gives δX, so B(X, X) may be singular. What B cannot give of δX is left
    out, which the caller sees by comparing the result with it. An analysis with this B has no such part.
    """
    std = np.sqrt(covariance.variances[observed])
    scale = 1 / np.where(std > 0, std, np.inf)
    root = LinearOperator.diagonal(scale) @ Subset(covariance, observed).root
    if root.shape[0] * root.shape[1] <= _MOST_DENSE:
        control = np.linalg.lstsq(root.dense(), scale * increments, rcond=1e-12)[0]
    else:
        operator = linalg.LinearOperator(root.shape, root.apply, root.transpose, dtype=float)
        control = linalg.lsqr(operator, scale * increments, atol=1e-14, btol=1e-14, iter_lim=_MOST_ITERATIONS)[0]
    return covariance.root.apply(control)


def split(covariance: Multivariate, increments: Mapping[str, Floats]) -> dict[str, Floats]:
    """Return every variable's increment (level, lat, lon), from those of the observed variables.

    If no observed variable depends on an unobserved one, the balance alone gives the answer, for any increments.
    """
    balance = covariance.balance
    fields = {name: increments.get(name, np.zeros(part.shape)) for name, part in covariance.parts.items()}
    if balance is None:
        return fields
    if all(source in increments for target, source in balance.blocks if target in increments):
        return balance.apply(balance.only(lambda target, _: target in increments).unbalanced(fields))
    values = covariance.flat(fields)
    observed = np.concatenate([np.arange(len(values))[covariance.places[name]] for name in increments])
    return covariance.fields(complete(covariance, observed, values[observed]))
