"""Answers go to stdout; errors, warnings and progress go to stderr."""

import json
import os
import re
import shlex
import sys
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import TextIO

from jaxinv._core.errors import InputError
from jaxinv._reports.text import printable

BAD_INPUT = 2
NO_PLAN = 3
_MOST_WARNINGS = 20


def show(text: str) -> None:
    try:
        _write(sys.stdout, text)
    except BrokenPipeError:
        pass  # the reader, such as `head`, has what it wants
    except OSError as error:
        raise InputError(f"Cannot write to standard output: {error.strerror}.") from error


def show_json(document: Mapping[str, object]) -> None:
    show(json.dumps(document, allow_nan=False))


def tell(message: str) -> None:
    with suppress(OSError):
        _write(sys.stderr, "\n".join(map(printable, message.split("\n"))))


def warn(warnings: Iterable[str]) -> None:
    texts = list(warnings)
    for text in texts[:_MOST_WARNINGS]:
        tell(f"Warning: {text}")
    if len(texts) > _MOST_WARNINGS:
        tell(f"... and {len(texts) - _MOST_WARNINGS:,} more warnings; --json lists them all.")


def _write(stream: TextIO | None, text: str) -> None:
    if stream is None:  # closed by the caller
        return
    encoding = stream.encoding or "utf-8"
    try:
        stream.write(text.encode(encoding, "backslashreplace").decode(encoding) + "\n")
        stream.flush()
    except OSError:
        # Python flushes again on exit, and would then complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        raise


def for_shell(argument: str) -> str:
    """As it must be typed in a suggested command. cmd.exe knows no single quotes."""
    if sys.platform != "win32":
        return shlex.quote(argument)
    return argument if re.fullmatch(r"[\w.:/\\-]+", argument) else f'"{argument}"'
