"""Which columns of a history hold the part, the place, the date and the quantity."""

from collections.abc import Mapping

from jaxinv._core.errors import InputError
from jaxinv._problem.faults import choose, listed
from jaxinv._problem.tables.selection import position_of
from jaxinv._problem.tables.sheet import Sheet
from jaxinv._problem.tables.vocabulary import rank, surest

KEYS = ("sku", "location", "group")
_RECOGNISED = (*KEYS, "date", "quantity")
ROLES = (*_RECOGNISED, "unit", "since")


class Roles:
    """`chosen` gives the headers that a role may have, or "" to say that no column has it."""

    def __init__(self, chosen: Mapping[str, tuple[str, ...]], optional: tuple[str, ...] = ()):
        """The headers of `optional` roles may be those of another table."""
        self.chosen = {choose("a --column name", role, ROLES): h for role, h in chosen.items()}
        self._optional = optional

    def meaning(self, header: str) -> str | None:
        for role, names in self.chosen.items():
            if header.casefold() in (name.strip().casefold() for name in names):
                return role
        return next((role for role in _RECOGNISED if rank(role, header) is not None), None)

    def refuses(self, role: str) -> bool:
        return self.chosen.get(role) == ("",)

    def find(self, sheet: Sheet) -> dict[str, int]:
        """The position of each role's column."""
        found = {
            role: position
            for role in self.chosen
            if not self.refuses(role) and (position := self._named(sheet, role)) is not None
        }
        for role in _RECOGNISED:
            if role in found or self.refuses(role):
                continue
            free = ["" if at in found.values() else h for at, h in enumerate(sheet.headers)]
            rivals = [free.index(role)] if free.count(role) == 1 else surest(role, free)
            if role == "date" and len(rivals) > 1:  # a month beside its quarter
                rivals = [at for at in rivals if rank("month", free[at]) is not None] or rivals
            if len(rivals) > 1:
                raise InputError(
                    f"{sheet.label}: {listed([free[at] for at in rivals])} could be the {role}. "
                    f"Choose one, as in {sheet.options.column(role, free[rivals[0]])}."
                )
            if rivals:
                found[role] = rivals[0]
        return {role: found[role] for role in ROLES if role in found}

    def _named(self, sheet: Sheet, role: str) -> int | None:
        names = self.chosen[role]
        for number, name in enumerate(names, start=1):
            try:
                return position_of(sheet, name)
            except InputError:
                if number == len(names) and role not in self._optional:
                    raise
        return None
