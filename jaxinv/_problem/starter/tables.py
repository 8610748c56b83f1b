"""Which export serves as which table, and the options that make them fit together."""

from dataclasses import replace

import numpy as np

from jaxinv._problem.faults import listed, shown
from jaxinv._problem.formats.surroundings import rough_numbers
from jaxinv._problem.starter.draft import (
    Draft,
    copy_of,
    fit_keys,
    name_columns,
    names_in,
    numbers_in,
)
from jaxinv._problem.starter.exports import OF_CELLS, OF_PARTS, Export, Exports
from jaxinv._problem.starter.joined import joined
from jaxinv._problem.starter.today import add_today
from jaxinv._problem.tables.headers import ColumnMap, split_unit
from jaxinv._problem.tables.sheet import holds, sheet_from_frame
from jaxinv._problem.tables.vocabulary import rank, time_unit_in

_COSTS = (1, 2, 3)  # the ranks of prices that are surely not what a part is sold for


def draft_of(exports: Exports, stem: str) -> Draft:
    """`stem` starts the paths of the tables that must be copied."""
    draft, others = Draft(), exports.others
    _match_prices_to_quantities(draft, exports)
    if exports.history:
        name, demand = "history", exports.history[0]
    else:
        name, demand = "demand", copy_of(next(e for e in others if e.position("rate") is not None))
        name_columns(demand, ("sku", "location", "rate"))
        _assume_unit(draft, demand, "rate", "1/year")
    listing = [e for e in others if not e.is_of_orders or e.position("lead_time") is not None]
    described = [e for e in listing if _count_part_columns(e)] or [demand]
    parts = copy_of(max(described, key=_count_part_columns))
    used = {demand.path, parts.path}
    draft.assumed += demand.guesses
    if name == "history" and parts.path == demand.path:  # it takes the history's options
        parts = replace(parts, options={}, columns={}, remarks=[], guesses=[])
        _name_part_columns(draft, parts, OF_PARTS)
        _fit_parts(draft, parts, own_rows=False)
        demand.options |= {k: parts.options.pop(k) for k in OF_CELLS if k in parts.options}
    else:
        sources = _sources_of_parts(draft, parts, [*described, demand])
        used |= {source.path for source in sources}
        parts = sources[0]
        if len(sources) > 1 or (
            "pack_size" in parts.columns and 0 in numbers_in(parts, "pack_size")
        ):
            parts = _joined_parts(draft, sources, f"{stem}-parts.xlsx")
        _fit_parts(draft, parts, own_rows=True)
        fit_keys(draft, demand, parts)
    draft.tables = {"parts": parts, name: demand}
    if exports.units:
        draft.tables["units"] = exports.units
        used.add(exports.units.path)
    used |= add_today(draft, exports, demand, used, stem)
    draft.warnings += [
        f"{path} is not used: it is no known table, or a second of its kind."
        for path in exports.unused + [e.path for e in others if e.path not in used]
    ]
    return draft


def _count_part_columns(export: Export) -> int:
    return sum(export.position(name) is not None for name in ("holding_cost", *OF_PARTS))


def _assume_unit(draft: Draft, export: Export, name: str, unit: str) -> None:
    header = export.columns[name]
    known = ColumnMap().resolve(header, "", [name])
    if known and known.unit:
        export.columns[name] = (
            header if header.endswith((")", "]")) else f"{header} [{known.unit.strip()}]"
        )
    elif name == "lead_time" and not header.endswith((")", "]")) and time_unit_in(header):
        export.columns[name] = f"{header} [{time_unit_in(header)}]"
    elif not header.endswith((")", "]")):
        export.columns[name] = f"{header} [{unit}]"
        draft.assumed.append(f"The bare numbers of '{header}' have the unit {unit}.")


def _name_part_columns(draft: Draft, parts: Export, names: tuple[str, ...]) -> None:
    priced = "price" in names and parts.position("price") is not None
    name_columns(parts, (*names, *("price_unit",) * priced))
    for name in ("price_unit", "min_order", "pack_size"):
        if name in parts.columns and not (numbers_in(parts, name) > 1).any():
            del parts.columns[name]
    if "lead_time" in parts.columns:
        _assume_unit(draft, parts, "lead_time", "day")
        _add_handling_times(draft, parts)
    if parts.counts_packs:
        parts.columns.pop("pack_size", None)


def _add_handling_times(draft: Draft, parts: Export) -> None:
    """Systems plan with the supplier's time plus their own, before the order and after receipt."""
    summands = []
    for header, cells in zip(parts.sheet.headers, parts.sheet.columns, strict=True):
        if (kind := rank("handling time", header)) is not None and not holds(cells, "").all():
            own = replace(parts, columns={"lead_time": header})
            _assume_unit(draft, own, "lead_time", "day" if kind else "working day")
            summands.append(own.columns["lead_time"])
    if summands:
        parts.several["lead_time"] = {"sum": [parts.columns["lead_time"], *summands]}
        parts.remarks.append(f"The lead time includes {listed(summands)}.")


def _match_prices_to_quantities(draft: Draft, exports: Exports) -> None:
    """A quantity in packs needs the price of a pack, not that of a tablet."""
    if not exports.history:
        return
    history = exports.history[0]
    quantity = history.columns.get("quantity", "")
    in_packs = rank("packs", split_unit(quantity)[1] or quantity) is not None
    for export in (history, *exports.others):
        price, of_pack = export.position("price"), export.position("pack price")
        export.counts_packs = in_packs or (export is history and _counts_packs(history, of_pack))
        if export.counts_packs and of_pack is not None:
            export.price = of_pack
        elif price is not None and (in_packs or of_pack is not None):
            header = shown(export.sheet.headers[price])
            draft.warnings.append(
                f"{export.path}: {header} is taken as the price of one of {shown(quantity)}. If "
                "those are packs and it is not, name the price of a pack in [columns.parts]."
            )


def _counts_packs(ledger: Export, pack_price: int | None) -> bool:
    """Whether some column, a row's value, is its quantity times the price of a pack."""
    if pack_price is None or not ledger.columns.get("quantity"):
        return False
    columns, decimal = ledger.sheet.columns, ledger.sheet.options.decimal
    value = np.abs(numbers_in(ledger, "quantity") * rough_numbers(columns[pack_price], decimal))
    amounts = (
        rough_numbers(cells, decimal) for at, cells in enumerate(columns) if at != pack_price
    )
    return any(np.isclose(np.abs(own), value, rtol=0.01).mean() > 0.9 for own in amounts)


def _sources_of_parts(draft: Draft, first: Export, others: list[Export]) -> list[Export]:
    """Each export that adds a column to the first, and each column that adds prices."""
    sources: list[Export] = []
    for export in (first, *others):
        lacking = [n for n in OF_PARTS if all(n not in source.columns for source in sources)]
        options = {name: value for name, value in export.options.items() if name in OF_CELLS}
        source = replace(export, options=options, columns={}, remarks=[], several={})
        _name_part_columns(draft, source, ("sku", *lacking))
        if export is first or source.columns.keys() - {"sku"}:
            sources += [source, *_other_prices(source)]
    return sources


def _other_prices(source: Export) -> list[Export]:
    """SAP and Maximo value some parts at a moving price and others at a standard price."""
    if "price" not in source.columns:
        return []
    unpriced = ~(numbers_in(source, "price") > 0)
    kept = {n: header for n, header in source.columns.items() if n not in OF_PARTS}
    free = (h for at, h in enumerate(source.sheet.headers) if at != source.line_value)
    costs = (header for header in free if rank("price", header) in _COSTS)
    others = (replace(source, columns={**kept, "price": header}, several={}) for header in costs)
    return [other for other in others if (numbers_in(other, "price")[unpriced] > 0).any()]


def _joined_parts(draft: Draft, sources: list[Export], path: str) -> Export:
    frame = draft.copies[path] = joined(sources)
    headers = {
        name: header
        for header in frame
        if (name := header.removesuffix(" [day]")) in ("sku", *OF_PARTS)
    }
    remarks = ["A copy of each part's first values, without prices and packs of 0:"]
    remarks += [
        f"  {name} from {shown(header)} in {source.path}"
        for source in sources
        for name, header in source.columns.items()
        if name != "sku"
    ]
    remarks += dict.fromkeys(remark for source in sources for remark in source.remarks)
    return Export(path, sheet_from_frame(frame, path), columns=headers, remarks=remarks)


def _fit_parts(draft: Draft, parts: Export, own_rows: bool) -> None:
    lots = [numbers_in(parts, name) for name in ("min_order", "pack_size") if name in parts.columns]
    if any((np.nan_to_num(lot) % 1).any() for lot in lots):
        parts.options["round"] = "up"
    needed = ("lead_time", "price")[: 1 + (parts.position("holding_cost") is None)]
    draft.lacking = [
        n for n in needed if n not in parts.columns or np.isnan(numbers_in(parts, n)).any()
    ]
    if own_rows and len(names_in(parts, "sku")) < len(parts.sheet.rows):
        parts.options["duplicates"] = "first"
        parts.remarks.append("Some parts have several rows. The first counts.")
