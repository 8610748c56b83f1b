"""The constants that give a score its highest value over rows of a history."""

from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxinv._core.types import Floats, Ints
from jaxinv._queueing.arrays import either
from jaxinv._runtime.chunks import pad_rows

Constants = Mapping[str, Array]
# Each constant's centre and standard deviation. They matter only where a history says little.
Prior = Mapping[str, tuple[float, float]]

Row = TypeVar("Row")

_FEW_ROWS, _MOST_ROWS = 2**10, 2**14
_MOST_STEPS = 60
_LEAST_GAIN = 0.2  # in log-likelihood: far less than tells two sets of constants apart
_LONGEST_STEP = 2.0


class _Search(NamedTuple):
    place: Array  # each constant's distance from its centre, in standard deviations
    value: Array
    direction: Array
    promised: Array  # the gain of a whole step, to first order
    length: Array
    steps: Array


def maximise(
    score: Callable[[Constants, Row], Array], prior: Prior, rows: Row, weight: Array
) -> dict[str, Array]:
    """The constants c that maximise sum_i weight_i score(c, row_i) + log prior(c).

    Newton steps in which the outer product of the rows' gradients stands for the curvature (the
    BHHH method), halved until they gain. It needs no step size, and some tens of passes.
    """
    centre, spread = np.array(list(prior.values())).T

    def constants(place: Array) -> dict[str, Array]:
        return dict(zip(prior, jnp.unstack(centre + spread * place), strict=True))

    of_row = jax.value_and_grad(lambda place, row: score(constants(place), row))

    def step(search: _Search) -> _Search:
        place = search.place + search.length * search.direction
        values, slopes = jax.vmap(of_row, (None, 0))(place, rows)
        value = weight @ values - place @ place / 2
        curvature = (slopes.T * weight) @ slopes + jnp.eye(len(prior))
        direction = jnp.linalg.solve(curvature, weight @ slopes - place)
        direction /= jnp.maximum(abs(direction).max(), 1)
        longer, steps = jnp.minimum(1.5 * search.length, _LONGEST_STEP), search.steps + 1
        promised = direction @ (weight @ slopes - place)
        onward = _Search(place, value, direction, promised, longer, steps)
        again = search._replace(length=search.length / 2, steps=steps)
        gains = (value > search.value) & jnp.isfinite(promised)
        return either(gains, onward, again)

    start = np.zeros(len(prior))
    found = jax.lax.while_loop(
        lambda search: (search.promised > _LEAST_GAIN) & (search.steps < _MOST_STEPS),
        step,
        _Search(*map(jnp.asarray, (start, -np.inf, start, np.inf, 2 / 3, 0))),
    )
    return constants(found.place)


def centres(prior: Prior) -> Constants:
    """The constants where a history says nothing."""
    return jax.tree.map(np.float64, {name: centre for name, (centre, _) in prior.items()})


def sample(weight: Floats, influence: Floats) -> tuple[Ints, Floats]:
    """One of two fixed numbers of rows, with weights that keep weighted sums unbiased.

    A few dozen constants need no more. Beyond that many, rows are taken at even intervals of
    `weight * influence`, so that none which could sway the fit is left to chance.
    """
    if len(weight) <= _MOST_ROWS:
        count = _FEW_ROWS if len(weight) <= _FEW_ROWS else _MOST_ROWS
        return pad_rows(np.arange(len(weight)), count), pad_rows(weight, count, fill=0)
    reach = np.cumsum(weight * influence)
    interval = reach[-1] / _MOST_ROWS
    rows = np.searchsorted(reach, (np.arange(_MOST_ROWS) + 0.5) * interval)
    return rows, interval / influence[rows]
