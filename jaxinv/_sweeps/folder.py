"""Where a sweep's finished chunks are kept: in a folder that outlasts the run, or in memory.

sweep.json           the format, and a fingerprint of the inputs
chunks/N.parquet     the rows of a chunk whose lowest scenario is N; warnings in its metadata
plans/N.parquet      its plans, on request. Written first: the rows mark a chunk as done
scenarios.parquet, scenarios.csv, plans.parquet      written when all scenarios are done
"""

import json
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq

from jaxinv._core.errors import InputError
from jaxinv._core.files import check_writable, replacing, write_files
from jaxinv._problem.cells.escaping import escape_cell
from jaxinv._sweeps.rows import Piece, concatenated

FORMAT = 1
MANIFEST = "sweep.json"
_OURS = ("chunks", "plans", "scenarios.parquet", "scenarios.csv", "plans.parquet")
_ELSEWHERE = "Choose another folder, or delete this one."


class Memory:
    def __init__(self) -> None:
        self.warnings: list[str] = []
        self._plans: list[pa.Table] = []

    def earlier(self) -> Iterator[Piece]:
        return iter(())

    def save(self, piece: Piece) -> None:
        if piece.plans is not None:
            self._plans.append(piece.plans)

    def finish(self, table: pa.Table) -> None:
        pass

    def plans(self) -> pa.Table | None:
        return concatenated(self._plans) if self._plans else None


class Folder:
    """Refuses a folder that holds another sweep, or files that a sweep would overwrite."""

    def __init__(self, path: Path, inputs: dict[str, Any]) -> None:
        self.path = path.absolute()
        self.warnings: list[str] = []
        self._plan_files: list[str] = []  # the names of those that have plans
        check_writable(path)
        if (path / MANIFEST).exists():
            self._check_manifest(path, inputs)
            return
        if taken := [name for name in _OURS if (path / name).exists()]:
            raise InputError(
                f"{path} holds {taken[0]}, but no {MANIFEST} to say what made it. "
                "Choose another folder."
            )
        manifest = {"format": FORMAT, "jaxinv": version("jaxinv"), "inputs": inputs}
        write_files(path, {MANIFEST: json.dumps(manifest, indent=2) + "\n"})

    def earlier(self) -> Iterator[Piece]:
        """The chunks of earlier runs, without plans. One that is damaged or doubled is redone."""
        seen: set[int] = set()
        for file in sorted(self.path.glob("chunks/*.parquet")):
            try:
                rows = _read(file)
                about = json.loads((rows.schema.metadata or {})[b"jaxinv"])
                if about["plans"]:
                    _read(self.path / "plans" / file.name)
                scenarios = rows["scenario"].to_pylist()
            except (OSError, ValueError, KeyError, pa.ArrowException):
                continue
            if seen.isdisjoint(scenarios):
                seen.update(scenarios)
                self._plan_files += [file.name] * about["plans"]
                yield Piece(rows.replace_schema_metadata(), None, tuple(about["warnings"]))

    def save(self, piece: Piece) -> None:
        name = f"{pc.min(piece.rows['scenario']).as_py():08}.parquet"
        if piece.plans is not None:
            _write(self.path / "plans" / name, piece.plans)
            self._plan_files.append(name)
        about = json.dumps({"plans": piece.plans is not None, "warnings": piece.warnings})
        _write(self.path / "chunks" / name, piece.rows.replace_schema_metadata({"jaxinv": about}))

    def finish(self, table: pa.Table) -> None:
        if self._plan_files:
            self._join_plans()
        _write(self.path / "scenarios.parquet", table)
        with replacing(self.path / "scenarios.csv") as draft:
            _write_csv(draft, table)

    def plans(self) -> pa.Table | None:
        return _read(self.path / "plans.parquet") if self._plan_files else None

    def _join_plans(self) -> None:
        """A chunk at a time, since all the plans together may not fit in memory."""
        files = [self.path / "plans" / name for name in sorted(self._plan_files)]
        schema = pa.unify_schemas(list(map(pq.read_schema, files)), promote_options="permissive")
        with (
            replacing(self.path / "plans.parquet") as draft,
            pq.ParquetWriter(draft, schema) as out,
        ):
            for file in files:
                out.write_table(concatenated([schema.empty_table(), _read(file)]))

    def _check_manifest(self, path: Path, inputs: dict[str, Any]) -> None:
        try:
            manifest = json.loads((path / MANIFEST).read_bytes())
            if manifest["format"] != FORMAT:
                raise InputError(
                    f"{path} holds a sweep in format {manifest['format']}, and this jaxinv knows "
                    f"format {FORMAT}. Upgrade jaxinv, or choose another folder."
                )
            differing = [name for name in inputs if manifest["inputs"][name] != inputs[name]]
            made_by = manifest["jaxinv"]
        except InputError:
            raise
        except (OSError, ValueError, KeyError, TypeError):
            raise InputError(f"{path / MANIFEST} is damaged. {_ELSEWHERE}") from None
        if differing:
            raise InputError(
                f"{path} holds a sweep that was made from other inputs; these differ: "
                f"{', '.join(differing)}. {_ELSEWHERE}"
            )
        if made_by != version("jaxinv"):
            self.warnings.append(
                f"This sweep was begun by jaxinv {made_by}; its rows are kept as that release "
                "gave them, and any newer columns are empty in them. The changelog says where "
                "results differ. To have all rows alike, choose another folder."
            )


def method_begun(path: Path) -> object:
    """The method of the sweep in a folder, if there is one."""
    try:
        return json.loads((path / MANIFEST).read_bytes())["inputs"]["method"]
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _read(file: Path) -> pa.Table:
    with pq.ParquetFile(file, page_checksum_verification=True) as source:
        return source.read(use_threads=False)


def _write(file: Path, table: pa.Table) -> None:
    with replacing(file) as draft:
        pq.write_table(table, draft, row_group_size=2**14, write_page_checksum=True)


def _write_csv(file: Path, table: pa.Table) -> None:
    """As for plan.csv, no cell is a formula, and text beyond ASCII gets a byte order mark."""
    names = [escape_cell(name) for name in table.column_names]
    columns, plain = table.columns, all(name.isascii() for name in names)
    for index, column in enumerate(columns):
        if column.type == pa.string():
            distinct = pc.unique(column).drop_null()
            texts = [escape_cell(text) for text in distinct.to_pylist()]
            plain &= all(text.isascii() for text in texts)
            columns[index] = pa.array(texts, pa.string()).take(pc.index_in(column, distinct))
    with file.open("wb") as out:
        out.write(b"" if plain else "\ufeff".encode())
        pyarrow.csv.write_csv(pa.table(columns, names), out)
