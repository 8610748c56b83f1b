"""Random lead times under which no order overtakes another, for the simulator and the replay.

Independent draws would overtake, and holding them back would lengthen them. So a supplier's lead
time is a slow wave instead. Its normal score is a sine whose half cycles each have a Rayleigh
height of their own, which makes it exactly normal at any instant, and the lead time gamma.
"""

import numpy as np
import scipy

from jaxinv._core.types import Floats

SCORES = np.linspace(-4.5, 4.5, 49)  # linear between these, a mean errs by under 0.3% of the sd
_HIGHEST_WAVE = 4  # that never falls faster than time passes. One in 3,000 is higher


def waves(mean: Floats, sd: Floats) -> tuple[Floats, Floats]:
    """The lead times at `SCORES`, [N, 49], and the length of a half cycle, [N]."""
    variation = np.maximum(sd / np.maximum(mean, 1e-300), 1e-6)
    distinct, index = np.unique(variation.round(6) ** 2, return_inverse=True)
    above = scipy.special.ndtr(-SCORES)
    shares = scipy.special.gammainccinv(1 / distinct[:, None], above) * distinct[:, None]
    levels = mean[:, None] * np.where(sd[:, None] > 0, shares[index], 1)
    speed = np.sqrt(np.maximum(_HIGHEST_WAVE**2 - SCORES**2, 0))
    half_cycle = np.pi * (np.gradient(levels, SCORES, axis=1) * speed).max(axis=1)
    return levels, np.where((sd > 0) & (half_cycle > 0), half_cycle, np.inf)
