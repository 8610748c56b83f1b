"""Output files that appear whole or not at all, so that a failed run leaves earlier ones intact."""

import os
import shutil
import uuid
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from jaxinv._core.errors import InputError


def check_writable(folder: Path) -> None:
    """Refuse a folder that cannot be written or made. Call it before long work."""
    folder = folder.absolute()
    try:
        with suppress(FileNotFoundError):
            folder.stat()
    except OSError as error:
        raise _unwritable(folder, error.strerror or str(error)) from error
    nearest = next(place for place in (folder, *folder.parents) if os.path.lexists(place))
    if not nearest.is_dir():
        raise _unwritable(folder, f"{nearest} is not a folder")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise _unwritable(folder, f"{nearest} is read-only")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A hidden draft to write to, which takes the place of `path` if the block ends well."""
    target = Path(os.path.realpath(path))  # a link keeps pointing to the new file
    draft = target.with_name(f".{uuid.uuid4().hex}.draft")
    try:
        if path.exists() and not path.is_file():
            raise _unwritable(path, "it exists and is not an ordinary file")
        target.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        _flush_to_disk(draft)
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        raise _unwritable(path, error.strerror or str(error)) from error
    finally:
        with suppress(OSError):
            draft.unlink()


def write_files(folder: Path, contents: Mapping[str, str | bytes]) -> None:
    """Write files by name, text as UTF-8. None is replaced until all are written."""
    with ExitStack() as drafts:
        for name, content in contents.items():
            draft = drafts.enter_context(replacing(folder / name))
            draft.write_bytes(
                content.encode(errors="replace") if isinstance(content, str) else content
            )
            _flush_to_disk(draft)  # a full disk must show before the first file is replaced


def _flush_to_disk(path: Path) -> None:
    with path.open("r+b") as file:
        os.fsync(file.fileno())


def _unwritable(path: Path, cause: str) -> InputError:
    return InputError(f"Cannot write {path}: {cause}. Choose another place.")
