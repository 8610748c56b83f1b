"""Twelve monthly runs and their replay, as a whole command, beside one fit and solve."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from scripts.benchmarks.cases.histories import COMMAND, COMMON, FITTED
from scripts.benchmarks.harness import Case, Rival
from scripts.lumpy_history import draw_history

MOST_BYTES = 2e9


def fits_in_memory(*arguments: str) -> bool:
    """Runs a command, and says whether it gave a plan within the memory allowed."""
    line = [sys.executable, "-c", COMMAND, *arguments, "--json"]
    with subprocess.Popen(line, stdout=subprocess.PIPE) as child:
        assert child.stdout is not None
        result = json.load(child.stdout)
        peak = os.wait4(child.pid, 0)[2].ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    assert peak < MOST_BYTES, f"{arguments[0]} took {peak / 1e9:.1f} GB"
    return bool(result["plan"])


def cases() -> Iterator[Case]:
    with tempfile.TemporaryDirectory() as name:
        parts, history = draw_history(5000, 84, seed=0, orders=0.08, longest_lead_time=18)
        parts.to_csv(Path(name, "parts.csv"), index=False)
        history.to_csv(Path(name, "history.csv"), index=False)
        (problem := Path(name, "problem.toml")).write_text(COMMON + FITTED)
        monthly = "--holdout", "12", "--every", "1", "--set", "max_changes=0.05"
        rival = Rival(partial(fits_in_memory, "solve", str(problem)), 1 / 6)
        twelve = partial(fits_in_memory, "backtest", str(problem), *monthly)
        yield Case("twelve monthly runs", "5,000 parts x 84 periods", twelve, {"one solve": rival})
