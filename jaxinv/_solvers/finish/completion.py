"""What it will cost to complete a partial plan. The estimate steers a beam, and proves nothing.

Take each undecided part to mix its policies with weights exp(-reduced cost / temperature). Their
dual function is then smooth. Its gradient is their mean usage, its Hessian H their covariance over
the temperature, and moving their usage by d costs d' H^-1 d / 2.
"""

from typing import NamedTuple

import numpy as np

from jaxinv._core.types import Floats, Ints

_MOST_ROWS = 32  # the dearest; the estimate leaves the others out
_SHARE_OF_SIZE = 0.1  # a part's temperature is at most this
_SHARE_OF_GAP = 0.3  # and at most this, over the number of rows


class Completion(NamedTuple):
    """After step k, it is |factor[k] @ violation - aim[k]|^2."""

    factor: Floats  # [steps, E, R]
    aim: Floats  # [steps, E]

    def after(self, step: int, over: Floats, usage: Floats) -> Floats:
        """For each state's violation, [R, states], with each policy's usage: [states, policies]."""
        factor = self.factor[step]
        states = factor @ (over + usage[0, :, None]) - self.aim[step, :, None]
        policies = factor @ (usage - usage[0]).T
        squares = (states * states).sum(axis=0)[:, None] + (policies * policies).sum(axis=0)
        return squares + states.T @ (2 * policies)


def completion_of(
    reduced: Floats,
    usage: Floats,
    starts: Ints,
    size: Floats,
    multipliers: Floats,
    gap: float,
    steps: int,
) -> Completion:
    """For policies in order of their steps, which begin at `starts`. All rows are scaled.

    The estimate serves the first `steps`.
    """
    dearest = np.argsort(-multipliers, kind="stable")[:_MOST_ROWS]
    prices = np.eye(len(multipliers))[:, dearest] * multipliers[dearest]
    highest = _SHARE_OF_GAP * max(gap, 1e-90) / (np.count_nonzero(prices) + 2)
    temperature = np.clip(_SHARE_OF_SIZE * size, 1e-100, highest)
    step = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(reduced)))
    weight = np.exp(-reduced / temperature[step])
    weight /= np.add.reduceat(weight, starts)[step]
    priced = usage @ prices
    mean = np.add.reduceat(weight[:, None] * priced, starts)
    spread = (priced - mean[step]) * np.sqrt(weight / temperature[step])[:, None]
    groups = np.split(spread, starts[1 : steps + 1])  # the last holds all later steps
    hessians = after_each(np.stack([own.T @ own for own in groups]))[:steps]
    aim = -(after_each(mean) + temperature[:, None] * prices.any(axis=0))[:steps]
    # Room left unused in a row acts like one more part.
    ridge = temperature[:steps, None] + 1e-9 * np.einsum("kee->ke", hessians)
    hessians += ridge[..., None] * np.eye(len(dearest))
    factor = np.linalg.inv(np.linalg.cholesky(2 * hessians))
    return Completion(factor @ prices.T, np.einsum("kfe,ke->kf", factor, aim))


def after_each(per_step: Floats) -> Floats:
    """For each step, the sum over the later ones."""
    return np.concatenate([np.cumsum(per_step[:0:-1], axis=0)[::-1], np.zeros_like(per_step[:1])])
