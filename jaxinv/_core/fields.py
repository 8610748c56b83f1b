"""What a column or a setting may hold."""

import math
from dataclasses import dataclass
from enum import Enum

LEVEL_PREFIX = "critical_level."  # and then a group: a column of a plan
MAX_STOCK = 1_000_000_000
# Products of three values of this size, in any unit, stay far inside float64.
MAX_VALUE = 1e30


class Dimension(Enum):
    """What a value measures. The text is an example of a good value."""

    TIME = 'a time, such as 14 or "2 days"'
    PER_TIME = 'an amount per time, such as 0.2 or "0.2/year"'
    MONEY = "an amount of money, such as 1250.50"
    SHARE = 'a share, such as 0.95 or "95%"'
    COUNT = "a whole number, such as 3"
    RATIO = "a number, such as 1.5"
    FLAG = "true or false"
    ROLE = "main or regular"
    NAMES = 'a list of locations, such as ["B", "C"] or B > C'
    TIMES = "a list of times, such as [10, 20]"
    DATE = "a date, such as 2025-01-31"
    CHOICE = "one of the setting's words"

    @property
    def is_number(self) -> bool:
        return self.name in ("TIME", "PER_TIME", "MONEY", "SHARE", "COUNT", "RATIO")


@dataclass(frozen=True)
class Field:
    """A column or a setting. Numbers lie between 0 and `most`."""

    dimension: Dimension
    table: str = "settings"
    default: float = math.nan
    most: float = MAX_VALUE
    positive: bool = False  # 0 is not allowed
    net: bool = False  # a balance, which may also be negative
    choices: tuple[str, ...] = ()
