"""Estimates with 95% confidence intervals."""

from collections.abc import Sequence
from math import inf, sqrt
from statistics import NormalDist, fmean, stdev
from typing import NamedTuple

_Z = NormalDist().inv_cdf(0.975)
_T = {1: 12.706, 2: 4.303, 3: 3.182, 4: 2.776}


class Estimate(NamedTuple):
    """A figure with its 95% confidence interval."""

    value: float
    low: float | None
    high: float | None
    """Both bounds are None if there was only one run."""


def proportion(hits: int, count: int) -> Estimate:
    """Wilson's interval, which still bounds the rate when there were no hits at all."""
    share, pull = hits / count, _Z * _Z / count
    centre = (share + pull / 2) / (1 + pull)
    reach = sqrt(pull * share * (1 - share) + pull * pull / 4) / (1 + pull)
    return Estimate(share, max(centre - reach, 0), min(centre + reach, 1))


def mean(values: Sequence[float], least: float = -inf, most: float = inf) -> Estimate:
    """Student's interval, cut to the values that are possible."""
    centre = fmean(values)
    if len(values) < 2:
        return Estimate(centre, None, None)
    reach = _student(len(values) - 1) * stdev(values) / sqrt(len(values))
    return Estimate(centre, max(centre - reach, least), min(centre + reach, most))


def _student(freedom: int) -> float:
    """The 97.5% quantile; from 5 degrees on, the Cornish-Fisher series is within 0.002."""
    z = _Z
    terms = (
        (z**3 + z) / 4,
        (5 * z**5 + 16 * z**3 + 3 * z) / 96,
        (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384,
    )
    series: float = z + sum(term / freedom**power for power, term in enumerate(terms, start=1))
    return _T.get(freedom, series)
