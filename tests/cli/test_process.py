"""What only a process of its own can show: imports, signals, pipes and the compile cache."""

import importlib.util
import os
import signal
import subprocess
import sys
import threading

import pytest

from jaxinv._cli import progress as display
from jaxinv._cli.compile_cache import cache_folder
from jaxinv._core import progress

LIST_MODULES = "import atexit, sys; atexit.register(lambda: print(*sys.modules, file=sys.stderr))"
HEAVY = {"jax", "pandas", "numpy", "matplotlib", "jinja2"}


def finish(child):
    out, err = child.communicate(timeout=300)
    return child.returncode, out, err


def test_help_imports_nothing_heavy(process):
    status, out, modules = finish(process("--help", before=LIST_MODULES))
    assert status == 0
    assert "solve" in out
    assert "typer" in modules.split()
    assert not HEAVY & set(modules.split())


def test_solve_fills_the_cache_and_imports_nothing_for_reports(process, configs, tmp_path):
    problem, cache = configs / "layouts" / "problem.toml", {"JAXINV_CACHE_DIR": str(tmp_path)}
    status, out, modules = finish(process("solve", problem, before=LIST_MODULES, environment=cache))
    assert status == 0
    assert "63.00 a day" in out
    assert HEAVY & set(modules.split()) == {"jax", "pandas", "numpy"}
    assert any(tmp_path.iterdir())


def test_a_damaged_cache_entry_is_replaced(process, configs, tmp_path):
    problem, cache = configs / "layouts" / "problem.toml", {"JAXINV_CACHE_DIR": str(tmp_path)}
    assert finish(process("solve", problem, environment=cache))[0] == 0
    entries = sorted(tmp_path.iterdir())
    for entry in entries:
        entry.write_bytes(entry.read_bytes()[:20])
    status, _, err = finish(process("solve", problem, environment=cache))
    assert (status, "Error" in err) == (0, False)
    assert sorted(tmp_path.iterdir()) == entries
    assert min(entry.stat().st_size for entry in entries) > 20


@pytest.mark.parametrize("with_etils", [True, False])
def test_a_url_never_becomes_a_local_folder(with_etils, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("JAXINV_CACHE_DIR", "gs://bucket/cache")
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: with_etils)
    assert cache_folder() == ("gs://bucket/cache" if with_etils else None)
    assert not any(tmp_path.iterdir())


def test_an_unwritable_cache_is_no_error(command, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("JAXINV_CACHE_DIR", str(tmp_path / "file" / "cache"))
    status, out, err = command("devices")
    assert (status, err) == (0, "")
    assert "Compile cache: off" in out


@pytest.mark.skipif(sys.platform != "linux", reason="other systems have other cache folders")
def test_the_cache_is_the_users_own_by_default_and_can_be_switched_off(tmp_path, monkeypatch):
    monkeypatch.delenv("JAXINV_CACHE_DIR", raising=False)
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert cache_folder() == tmp_path / "jaxinv"
    monkeypatch.setenv("JAXINV_CACHE_DIR", "")
    assert cache_folder() is None


def test_importing_the_library_changes_no_jax_setting():
    script = """
import os, jax
settings, environment = dict(jax.config.values), dict(os.environ)
import jaxinv
for name in jaxinv.__all__:
    getattr(jaxinv, name)
assert {name: jax.config.values[name] for name in settings} == settings
assert dict(os.environ) == environment
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=300)


def test_a_closed_pipe_is_no_error(process):
    reading, writing = os.pipe()
    os.close(reading)
    child = process("example", stdout=writing)
    os.close(writing)
    assert finish(child) == (0, None, "")


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_full_disk_behind_stdout_is_an_error(process):
    with open("/dev/full", "w") as full:
        status, _, err = finish(process("example", stdout=full))
    assert status == 2
    assert err.startswith("Error: Cannot write")
    assert err.count("\n") == 1


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
def test_ctrl_c_ends_work_that_never_returns_to_python(process, air_carrier):
    endless = """
import itertools, signal, jaxinv
signal.signal(signal.SIGINT, signal.default_int_handler)
jaxinv.load = lambda path: print("working", flush=True) or sum(itertools.repeat(0))
"""
    child = process("solve", air_carrier, before=endless)
    try:
        assert child.stdout.readline() == "working\n"
        child.send_signal(signal.SIGINT)
        status, _, err = finish(child)
    finally:
        child.kill()
    assert status == -signal.SIGINT
    assert "Traceback" not in err


def test_long_work_logs_its_progress(monkeypatch):
    seen = threading.Event()
    monkeypatch.setattr(display, "LOG_SECONDS", 0.001)
    monkeypatch.setattr(
        display, "tell", lambda line: line.startswith("Pricing: 1,200 of 5,000") and seen.set()
    )
    with display.showing_progress():
        progress.report("Pricing", 1200, 5000)
        assert seen.wait(60)


def test_a_command_that_only_checks_keeps_jax_off_the_gpu(process, configs):
    report = "import atexit, sys\n"
    report += "atexit.register(lambda: print(sys.modules['jax'].config.jax_platforms))"
    problem = configs / "layouts" / "problem.toml"
    child = process("check", problem, before=report, environment={"JAX_PLATFORMS": ""})
    status, out, _ = finish(child)
    assert (status, out.split()[-1]) == (0, "cpu")
