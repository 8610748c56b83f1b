"""Which columns of a history hold the part, the place, the date and the quantity."""

import re
from collections.abc import Mapping

from jaxinv._core.errors import InputError
from jaxinv._problem.faults import choose, listed, shown, suggestion
from jaxinv._problem.headers import split_unit, squeezed
from jaxinv._problem.sheet import Sheet

_NUMBER = "(?:ref)?(?:no|nr|num|number|id|code)?"
# For each role, from the surest header to the least sure.
_HEADERS = {
    "sku": ("sku", f"(?:sku|item|part|material|article|artikel|product){_NUMBER}|pn|nsn"),
    "location": ("location", f"(?:location|warehouse|site|plant|base|store)(?:{_NUMBER}|name)"),
    "group": ("group",),
    "date": (
        "date",
        "(?:posting|order|issue|transaction|demand|document|request|movement)date|datum|timestamp",
        "period|month|yearmonth|week|day|quarter|year",
    ),
    "quantity": (
        "quantity|qty",
        "(?:quantity|qty)?(?:demand|usage|used|consumption|issued?|order(?:ed)?)(?:quantity|qty)"
        "|(?:quantity|qty)(?:used|issued|ordered)|demand|usage|consumption|issued|units|menge",
    ),
}
ROLES = tuple(_HEADERS)


class Roles:
    """`chosen` gives the header of a role, or "" to say that no column has it."""

    def __init__(self, chosen: Mapping[str, str]) -> None:
        self.chosen = {choose("a --column name", role, ROLES): h for role, h in chosen.items()}

    def meaning(self, header: str) -> str | None:
        return next((role for role in ROLES if self._rank(role, header) is not None), None)

    def find(self, sheet: Sheet) -> dict[str, int]:
        """The position of each role's column."""
        found = {}
        for role in ROLES:
            ranks = [self._rank(role, header) for header in sheet.headers]
            best = min((rank for rank in ranks if rank is not None), default=None)
            if best is None and self.chosen.get(role):
                wanted = self.chosen[role]
                raise InputError(
                    f"{sheet.label}: there is no column {shown(wanted)}."
                    f"{suggestion(wanted, sheet.headers)} The headers are "
                    f"{listed(sheet.headers, 8)}."
                )
            if best is None:
                continue
            rivals = [h for h, rank in zip(sheet.headers, ranks, strict=True) if rank == best]
            if len(rivals) > 1:
                remedy = f'Choose one, as in --column {role}="{rivals[0]}".'
                if role == "date":
                    remedy += " If they are parts of one date, join them as 2024-01."
                raise InputError(f"{sheet.label}: {listed(rivals)} could be the {role}. {remedy}")
            found[role] = ranks.index(best)
        return found

    def _rank(self, role: str, header: str) -> int | None:
        if role in self.chosen:
            wanted = self.chosen[role].strip().casefold()
            return 0 if wanted and wanted == header.casefold() else None
        if header.casefold() in (name.strip().casefold() for name in self.chosen.values()):
            return None
        bare = squeezed(split_unit(header)[0])
        patterns = enumerate(_HEADERS[role])
        return next((rank for rank, pattern in patterns if re.fullmatch(pattern, bare)), None)
