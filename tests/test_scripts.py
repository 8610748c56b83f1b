"""What the shell scripts choose to install, on machines made of stand-in commands; benchmarks."""

import os
import shutil
import subprocess
import sys
from importlib import import_module

import pytest

pytestmark = pytest.mark.skipif(not shutil.which("bash"), reason="needs bash")


@pytest.fixture
def on_machine(tmp_path, configs):
    def run(function, environment=None, **commands):
        for name in ("dirname", "sed"):
            (tmp_path / name).symlink_to(shutil.which(name))
        for name, body in ({"uname": "echo Linux"} | commands).items():
            path = tmp_path / name.replace("_", "-")
            path.write_text(f"#!/bin/sh\n{body}\n")
            path.chmod(0o755)
        script = f'set -euo pipefail; source "$0/scripts/environment.sh"; {function}'
        return subprocess.run(
            [shutil.which("bash"), "-c", script, configs.parent],
            env={"PATH": os.fspath(tmp_path)} | (environment or {}),
            capture_output=True,
            text=True,
        )

    return run


def python_3(minor):
    return f'''exec "{sys.executable}" -c "import sys; sys.version_info = 3, {minor}; $2"'''


def test_a_python_without_a_pinned_jaxlib_is_refused_with_the_way_out(on_machine):
    ended = on_machine("supported_python", python3=python_3(15))
    assert ended.returncode == 1
    assert "3.11 to 3.14" in ended.stderr and "pip install ." in ended.stderr


def test_another_python_on_the_path_is_found(on_machine):
    ended = on_machine("supported_python", python3=python_3(15), **{"python3.13": python_3(13)})
    assert (ended.returncode, ended.stdout.strip()) == (0, sys.executable)


def test_an_intel_mac_is_refused(on_machine):
    ended = on_machine("supported_python", uname="echo Darwin x86_64", python3=python_3(12))
    assert ended.returncode == 1 and "Intel Macs" in ended.stderr


@pytest.mark.parametrize(
    ("driver", "environment", "extras"),
    [
        ("exit 0", {}, "cuda"),
        ("exit 9", {}, ""),
        ("exit 0", {"JAXINV_EXTRAS": ""}, ""),
        ("exit 9", {"JAXINV_EXTRAS": "cluster,cuda"}, "cluster cuda"),
    ],
)
def test_a_gpu_brings_its_extra_unless_the_user_chooses(on_machine, driver, environment, extras):
    assert on_machine("machine_extras", environment, nvidia_smi=driver).stdout.strip() == extras


def test_every_benchmark_imports(configs):
    pytest.importorskip("numba")
    paths = sorted((configs.parent / "scripts" / "benchmarks").rglob("*.py"))
    assert len(paths) > 30
    for path in paths:
        if path.name != "stockpyl_lots.py":  # it runs in stockpyl's own environment
            import_module(".".join(path.relative_to(configs.parent).with_suffix("").parts))
