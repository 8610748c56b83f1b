"""Progress on stderr: a live line on a terminal, and now and then a plain line in a log."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from jaxinv._cli.streams import tell
from jaxinv._core import progress
from jaxinv._reports.text import printable

QUIET_SECONDS = 2.0  # work that ends sooner shows nothing
LOG_SECONDS = 10.0
_REDRAW_SECONDS = 0.2


class _Display(threading.Thread):
    """Shows the latest report from a thread of its own, so that reporting is cheap."""

    def __init__(self) -> None:
        super().__init__(daemon=True)
        self.latest: tuple[str, int | None, int | None] = ("Working", None, None)
        self.finished = threading.Event()
        self.started_at = time.monotonic()

    def hear(self, activity: str, done: int | None, total: int | None) -> None:
        self.latest = (activity, done, total)

    def run(self) -> None:
        if sys.stderr is not None and sys.stderr.isatty():
            if not self.finished.wait(QUIET_SECONDS):
                self._draw()
            return
        while not self.finished.wait(LOG_SECONDS):
            tell(self._line())

    def _line(self) -> str:
        activity, done, total = self.latest
        count = "" if done is None else f": {done:,}" + (f" of {total:,}" if total else "")
        return f"{printable(activity)}{count} ({time.monotonic() - self.started_at:.0f} s)"

    def _draw(self) -> None:
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TextColumn

        console = Console(stderr=True)
        columns = (BarColumn(bar_width=20), TextColumn("{task.description}", markup=False))
        with Progress(
            *columns,
            console=console,
            transient=True,
            auto_refresh=False,
            redirect_stdout=False,
            redirect_stderr=False,
        ) as bar:
            console.show_cursor(True)  # Ctrl-C leaves no chance to bring it back
            while not self.finished.wait(_REDRAW_SECONDS):
                _, done, total = self.latest
                for task in bar.task_ids:
                    bar.remove_task(task)
                bar.add_task(self._line(), completed=done or 0, total=total)


@contextmanager
def showing_progress() -> Iterator[None]:
    display = _Display()
    display.start()
    try:
        with progress.listening(display.hear):
            yield
    finally:
        display.finished.set()
        display.join()
