"""The `true_bias` key of a twin gives its synthetic observations a bias, as an amount for each predictor."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from chemda.case.values import Number
from chemda.errors import InputError, located
from chemda.statistics.bias import Columns, Correction, Design, labels_of, terms_of


@located("true_bias")
def true_bias(
    amounts: Mapping[str, Number | list[Number]], columns: Columns, units: str, by: str, groups: Sequence[float]
) -> Correction:
    """Return the bias as a function of observations' columns, with its predictors standardised over these ones.

    An amount that is a list has a value for each of `groups`, which are the values of the column `by`.
    """
    if (terms := terms_of(list(amounts))) != tuple(amounts):
        raise InputError(f"give each term alone: {', '.join(terms)}")
    design = Design.of(columns, terms)
    design.values(columns)  # refuses a predictor that the observations lack
    if groups:
        design = replace(design, by=by, groups=tuple(labels_of(np.array(groups))))
    coefficients = np.zeros(design.shape)
    for term, (name, given) in enumerate(amounts.items()):
        if isinstance(given, list) and not 0 < len(given) == len(groups):
            raise InputError(f"{name}: give one value, or one for each {by} of the network, which has {len(groups)}")
        listed = given if isinstance(given, list) else [given]
        coefficients[:, term] = [one.scalar(units, plain=True) for one in listed]
    return Correction(design, coefficients, np.zeros(design.shape), units)
