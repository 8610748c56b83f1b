"""The stock levels at which a law is tabulated. Between them, shortages count as linear.

Levels are whole steps. The first 2 `even` are one step apart, and from there on each doubling holds
`even` more, as floating-point numbers do. They do not depend on how much is demanded, so scenarios
can share them.
"""

from jaxinv._queueing.arrays import SameArray

EVERY_STEP = 2.0**40  # as `even`


def steps_to(level: SameArray, even: SameArray) -> SameArray:
    """From the number of a level to its distance from the first, in steps."""
    xp = even.__array_namespace__()
    doublings = xp.maximum(xp.floor(level / even) - 1, 0)
    return (level - doublings * even) * _power_of_two(doublings)


def level_at(steps: SameArray, even: SameArray) -> tuple[SameArray, SameArray]:
    """The number of the last level within so many steps, and the steps from it to the next."""
    xp = even.__array_namespace__()
    doublings = 1.0 * xp.maximum(((steps / even).view("int64") >> 52) - 1023, 0)
    apart = _power_of_two(doublings)
    return doublings * even + xp.floor(steps / apart), apart


def level_beyond(steps: SameArray, even: SameArray) -> SameArray:
    return level_at(steps, even)[0] + 1


def _power_of_two(exponent: SameArray) -> SameArray:
    """Exactly, which `exp2` need not be."""
    return ((exponent.astype("int64") + 1023) << 52).view("float64")
