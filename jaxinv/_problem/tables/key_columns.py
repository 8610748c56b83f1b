"""The key columns of a table, matched to the names that earlier tables gave."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from jaxinv._problem.cells.keys import Keys, read_keys, respelt, unpadded, without_descriptions
from jaxinv._problem.faults import Faults, listed, shown
from jaxinv._problem.tables.sheet import Sheet, content
from jaxinv._problem.tables.table import Table, origin_of, require_names

_NAMED_LIKE = {"from": "location", "to": "location"}
_NAMED_LIKE |= dict.fromkeys(("parent", "replaced_by", "like"), "sku")
_EXPONENT = re.compile(r"\d([.,]\d+)?E\+\d\d")
_ERROR_STARTS = ("#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#UNCALCULATED")


@dataclass(frozen=True)
class KeyReader:
    earlier: Mapping[str, Table] = field(default_factory=dict)
    ignore_zeros: bool = False
    escaped: bool = False  # jaxinv may have written the table, with an apostrophe before formulas

    @property
    def parts(self) -> Table | None:
        return self.earlier.get("parts")

    def read(
        self, sheet: Sheet, columns: Mapping[str, int], required: Collection[str], faults: Faults
    ) -> tuple[Sheet, dict[str, Keys]]:
        """The keys at these positions, and the sheet without the rows that `unknown` skips."""
        keys = {key: self._column(sheet, key, position) for key, position in columns.items()}
        if self.parts is not None and "sku" in keys and not sheet.typed:
            keys["sku"] = self._undescribed(sheet, keys["sku"], faults)
        if sheet.options.unknown and self.parts is not None and "sku" in keys:
            unknown = self._unknown(sheet, keys["sku"], faults)
            sheet = sheet.without(unknown, "of parts that are not in `parts`")
            keys = {key: own.of_rows(np.flatnonzero(~unknown)) for key, own in keys.items()}
        origin = origin_of(sheet, columns)
        for key in keys.keys() & required:
            require_names(origin, key, keys[key].codes < 0, faults)
        cells = sheet.columns[columns["sku"]] if "sku" in columns else None
        suspects = (
            keys["sku"].names if isinstance(cells, pa.Array) and b"+" in content(cells) else ()
        )
        if rounded := [name for name in suspects if _EXPONENT.fullmatch(name)]:
            faults.warn(
                f"{origin.at(None, 'sku')}: {listed(rounded)} looks like a long number that a "
                "spreadsheet rounded, so several parts may count as one. Use the export as it "
                "came from the system."
            )
        for key, own in keys.items() if sheet.workbook else ():
            errors = np.array([*(name.startswith(_ERROR_STARTS) for name in own.names), False])
            faults.add_each(
                errors[own.codes],
                lambda row, key=key, own=own: (  # type: ignore[misc]
                    f"{origin.at(row, key)}: {shown(own.name_at(row))} is an error, not a name. "
                    + origin.leave_out(key, own.name_at(row))
                ),
            )
        return sheet, keys

    def _column(self, sheet: Sheet, key: str, position: int) -> Keys:
        repeats = self.parts.keys["sku"] if self.parts is not None and key == "sku" else None
        keys = read_keys(sheet.columns[position], self.escaped and bool(sheet.delimiter), repeats)
        if not self.ignore_zeros:
            return keys
        kind = _NAMED_LIKE.get(key, key)
        return respelt(
            keys,
            (
                name
                for table in self.earlier.values()
                for other, known in table.keys.items()
                if _NAMED_LIKE.get(other, other) == kind
                for name in known.names
            ),
        )

    def _undescribed(self, sheet: Sheet, sku: Keys, faults: Faults) -> Keys:
        assert self.parts is not None
        known = self.parts.keys["sku"].names
        bare = sku if sku.names is known else without_descriptions(sku, known)
        if bare is not sku:
            at = int((bare.names != sku.names).argmax())
            faults.warn(
                f"{sheet.label}: parts are matched by the code before their description, such as "
                f"{shown(sku.names[at])} to {shown(bare.names[at])}."
            )
        return bare

    def _unknown(self, sheet: Sheet, sku: Keys, faults: Faults) -> np.ndarray:
        """The rows to skip. Those that match but for leading zeros stay, to be reported."""
        assert self.parts is not None
        known = self.parts.keys["sku"].names
        unknown = (sku.positions_in(known) < 0) & (sku.codes >= 0)
        codes, bare = (
            np.unique(sku.codes[unknown]),
            set(map(unpadded, known) if unknown.any() else ()),
        )
        codes = codes[
            np.array([unpadded(name) not in bare for name in sku.names[codes]], dtype=bool)
        ]
        unknown = np.isin(sku.codes, codes)
        if len(unknown) and unknown.all():
            faults.stop(
                f"{sheet.label}: none of its parts ({listed(sku.names[codes], 3)}) is in `parts` "
                f"({listed(known, 3)}). Name the columns that hold the sku in [columns]."
            )
        if unknown.any():
            faults.warn(
                f"{sheet.label}: rows of parts that are not in `parts` ({unknown.sum():,}) are "
                f"skipped: {listed(sku.names[codes])}."
            )
        return unknown
