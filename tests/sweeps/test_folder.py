"""The stored sweep: killed, resumed, damaged, and made from other inputs."""

import json
import signal

import pytest

import jaxinv
from jaxinv._sweeps import chunks
from tests.sweeps.helpers import assert_as_alone, assert_folder_holds

# Dies with the third chunk's plans in place, and its rows still a draft.
KILLED_MIDWAY = """
import os, signal
replace, calls = os.replace, []
def dying(draft, target):
    calls.extend([target] * str(target).endswith(".parquet"))
    if len(calls) == 6:
        os.kill(os.getpid(), signal.SIGKILL)
    replace(draft, target)
os.replace = dying
"""


@pytest.fixture
def chunks_run(monkeypatch):
    seen, original = [], chunks.Runner.run
    monkeypatch.setattr(chunks.Runner, "run", lambda *both: seen.append(1) or original(*both))
    return seen


def test_a_killed_sweep_resumes(pool, undisturbed, long_sweep, process, tmp_path, chunks_run):
    killed = process("sweep", long_sweep, "--out", tmp_path, before=KILLED_MIDWAY)
    errors = killed.communicate(timeout=600)[1]
    assert killed.returncode == -signal.SIGKILL, errors
    assert len(list(tmp_path.glob("chunks/*.parquet"))) == 2
    assert not (tmp_path / "scenarios.csv").exists()

    resumed = jaxinv.sweep(long_sweep, out=tmp_path)
    assert len(chunks_run) == 4
    assert_folder_holds(tmp_path, undisturbed)
    assert_as_alone(pool, resumed, step=700)

    jaxinv.sweep(long_sweep, out=tmp_path)
    assert len(chunks_run) == 4


def test_damaged_and_doubled_chunks_are_made_good(undisturbed, long_sweep, tmp_path, chunks_run):
    jaxinv.sweep(long_sweep, out=tmp_path)
    rows, plans = (sorted(tmp_path.glob(f"{kind}/*.parquet")) for kind in ("chunks", "plans"))
    rows[0].write_bytes(rows[0].read_bytes()[:500])
    plans[1].unlink()
    for file in (rows[2], plans[2]):
        file.with_name("copy.parquet").write_bytes(file.read_bytes())
    jaxinv.sweep(long_sweep, out=tmp_path)
    assert len(chunks_run) == 6 + 2
    assert_folder_holds(tmp_path, undisturbed)


def test_rows_that_ran_alone_and_their_warnings_are_kept(pool, tmp_path, chunks_run):
    arguments = {"set": {"max_wait": [0, 0.3, -1]}, "scale": {"penalty": [2]}, "plans": True}
    first = jaxinv.sweep(pool, out=tmp_path, **arguments)
    chunks_run.clear()
    second = jaxinv.sweep(pool, out=tmp_path, **arguments)
    assert not chunks_run
    assert second.to_dict() == first.to_dict()
    assert "Scaling penalty has no effect" in second.warnings[0]
    assert second.plans["scenario"].unique().tolist() == [1]


def test_a_folder_of_other_inputs_is_refused(pool, tmp_path):
    same = {"problem": pool, "set": {"max_wait": [0.25]}, "out": tmp_path}
    jaxinv.sweep(**same)
    before = (tmp_path / "scenarios.csv").read_bytes()
    for name, other in {
        "problem": {"problem": pool.changed(scale={"rate": 1.0001})},
        "scenarios": {"set": {"max_wait": [0.26]}},
        "method": {"method": "greedy"},
        "plans": {"plans": True},
    }.items():
        with pytest.raises(jaxinv.InputError, match=f"these differ: {name}\\."):
            jaxinv.sweep(**same | other)
    assert (tmp_path / "scenarios.csv").read_bytes() == before
    jaxinv.sweep(**same | {"set": {"max_wait": "6 hours"}})  # other words for the same


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("sweep.json", '{"format": 2}', "format 2"),
        ("sweep.json", "[", "damaged"),
        ("scenarios.csv", "set.rate\n1\n", "no sweep.json"),
    ],
)
def test_a_strange_folder_is_left_alone(pool, tmp_path, name, content, message):
    (tmp_path / name).write_text(content)
    with pytest.raises(jaxinv.InputError, match=message):
        jaxinv.sweep(pool, out=tmp_path)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [(name, content)]


def test_a_folder_begun_in_format_1_still_resumes(pool, tmp_path):
    """These hashes are in users' folders. If they change, FORMAT must too."""
    inputs = {
        "problem": "835843713fb99582054930295de6375108a3002683953ac6284cbc851a883c6d",
        "scenarios": "453df3422d3f2a17d2122b0157906cd37564694d6cfbc65cf1d12f9afe16ab5c",
        **{"method": "lagrangian", "gap": None, "time_limit": None, "plan": None, "plans": False},
    }
    manifest = {"format": 1, "jaxinv": "0.0.1", "inputs": inputs}
    (tmp_path / "sweep.json").write_text(json.dumps(manifest))
    result = jaxinv.sweep(pool, set={"max_wait": [0.25], "role": ["main"]}, out=tmp_path)
    (warning,) = result.warnings
    assert warning.startswith("This sweep was begun by jaxinv 0.0.1; its rows are kept")
