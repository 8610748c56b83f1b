"""Poisson and negative binomial backorders beside stockpyl, in an environment of its own."""

import json
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np

from jaxinv import arrays
from jaxinv._runtime.chunks import map_chunks
from jaxinv._runtime.programs import program, tiled_program
from scripts.benchmarks.harness import Case, Rival

STOCKPYL = "stockpyl==1.0.2"
ENVIRONMENT = Path(__file__).parents[3] / ".stockpyl_cache"
WORKER = Path(__file__).parents[1] / "rivals" / "stockpyl_backorders.py"
ROWS, LOOPED = 500_000, slice(1_000)


def stockpyl_python() -> Path:
    python, installed = ENVIRONMENT / "bin" / "python", ENVIRONMENT / STOCKPYL
    if not installed.exists():
        subprocess.run([sys.executable, "-m", "venv", "--clear", ENVIRONMENT], check=True)
        # Its loss functions need none of the documentation tools that it pins.
        for packages in (["numpy", "scipy"], ["--no-deps", STOCKPYL]):
            subprocess.run([python, "-m", "pip", "install", "--quiet", *packages], check=True)
        installed.touch()
    return python


def run_stockpyl(law, columns):
    rows = list(zip(*(column[LOOPED].tolist() for column in columns), strict=True))
    request = json.dumps({"law": law, "rows": rows})
    answer = json.loads(
        subprocess.check_output([stockpyl_python(), WORKER], input=request, text=True)
    )
    return answer["seconds"], np.array(answer["backorders"])


def _backorders(columns):
    poisson = len(columns) == 2
    return (arrays.poisson_backorders if poisson else arrays.negative_binomial_backorders)(*columns)


# As the models run them, and as a caller's own `jit` does.
FORMS = {"": tiled_program(tile=32)(_backorders), ", plain": program(_backorders)}


def cases():
    random = np.random.default_rng(0)
    mean = 10 ** random.uniform(-1, 1, ROWS)
    stock = np.ceil(mean + random.uniform(0, 3, ROWS) * np.sqrt(mean)).astype(np.int64)
    variance = mean * random.uniform(1.01, 2, ROWS)
    for law, columns in (
        ("poisson", (stock, mean)),
        ("negative binomial", (stock, mean, variance)),
    ):
        rival = Rival(partial(run_stockpyl, law, columns), 1000, LOOPED, times_itself=True)
        for form, compiled in FORMS.items():
            yield Case(
                f"backorders, {law}{form}",
                f"{ROWS:,} stocks at means from 0.1 to 10",
                partial(map_chunks, compiled, columns, row_bytes=128),
                {"stockpyl": rival},
            )
