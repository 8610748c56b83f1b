"""Time and peak memory of the `sweep` command at two sizes. Needs Linux or macOS.

Run as `python -m scripts.benchmarks.sweep_scaling`. A first small sweep fills the compile cache.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

AIR_CARRIER = Path(__file__).parents[2] / "configs" / "air-carrier" / "problem.toml"
COMMAND = "import sys; from jaxinv._cli import main; sys.exit(main())"
SWEEP = """problem = '{problem}'
method = "lagrangian"
[set]
max_wait = {{ from = "1 hour", to = "6 hours", steps = {targets} }}
emergency_cost = {{ from = 250, to = 2500, steps = 10 }}
[scale]
holding_cost = {{ from = 0.5, to = 1.5, steps = 10 }}
"""


def measure(scenarios: int) -> tuple[float, float, float]:
    """Seconds, CPU seconds and peak megabytes of the whole command."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "sweep.toml"
        file.write_text(SWEEP.format(problem=AIR_CARRIER, targets=scenarios // 100))
        arguments = [sys.executable, "-c", COMMAND, "sweep", file, "--out", Path(folder) / "out"]
        started = time.perf_counter()
        process = subprocess.Popen(arguments, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - started
    if status:
        raise SystemExit("The sweep failed.")
    megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return seconds, usage.ru_utime + usage.ru_stime, megabytes


if __name__ == "__main__":
    measure(1_000)
    small, large = measure(10_000), measure(100_000)
    for name, few, many in zip(("seconds", "CPU seconds", "peak MB"), small, large, strict=True):
        print(f"{name:12} 10,000: {few:7.1f}   100,000: {many:7.1f}   ratio {many / few:.2f}")
