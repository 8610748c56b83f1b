import json
import os

import jax
import pytest

from jaxinv._cli.example import examples

FILES = ["plan.csv", "plan.xlsx", "report.html", "result.json"]


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_solve_prints_the_proven_optimum_and_the_whole_plan(command, air_carrier):
    status, out, err = command("solve", air_carrier, "--gap", 0)
    assert status == 0
    assert "962,355.8 a year" in out
    assert "Proven optimal" in out
    assert "2 hours" in out
    parts = (air_carrier.parent / "parts.csv").read_text().splitlines()[1:]
    assert [row for row in parts if row.split(",")[0] not in out] == []
    assert "Warning" not in err


def test_json_is_alone_on_stdout_and_the_written_plan_reads_back(command, air_carrier, tmp_path):
    out = tmp_path / "new" / "folder"
    solved = command("solve", air_carrier, "--gap", 0, "--json", "--out", out).json
    assert solved["cost"] == pytest.approx(962_355.8, abs=0.05)
    assert sorted(contents(out)) == FILES
    assert json.loads((out / "result.json").read_text()) == solved
    again = command("evaluate", air_carrier, "--plan", out / "plan.csv", "--json").json
    assert again["plan"] == solved["plan"]


def test_a_time_limit_leaves_out_the_slow_files_of_a_large_plan(
    command, air_carrier, tmp_path, monkeypatch
):
    for name in FILES:
        (tmp_path / name).write_text("earlier")
    monkeypatch.setattr("jaxinv._reports.folder._FEW_ROWS", 10)
    ending = command("solve", air_carrier, "--time-limit", 0, "--json", "--out", tmp_path)
    assert sorted(contents(tmp_path)) == ["plan.csv", "result.json"]
    assert "no time for report.html and plan.xlsx" in ending.err
    assert 0 < ending.json["lower_bound"] <= 962_355.8 <= ending.json["cost"]
    command("evaluate", air_carrier, "--plan", tmp_path / "plan.csv", "--out", tmp_path)
    assert sorted(contents(tmp_path)) == FILES


def test_evaluate_shows_waits_in_hours(command, air_carrier):
    plan = air_carrier.parent / "published-plan-2h.csv"
    out = command("evaluate", air_carrier, "--plan", plan).out
    assert all(figure in out for figure in ("973,935.4 a year", "1.866 hours", "1.987 hours"))


@pytest.mark.parametrize(
    "changes",
    [
        ["--set", "lateral_time=4 hours", "--set", "lateral_cost=200"],
        ["--set", 'lateral_time = "4 hours"', "--scale", "lateral_cost=2"],
        ["--scale", "lateral_time=2", "--scale", "lateral_cost=2", "--device", "cpu"],
    ],
)
def test_set_and_scale_give_the_published_four_hour_case(command, air_carrier, changes):
    plan = air_carrier.parent / "published-plan-4h.csv"
    result = command("evaluate", air_carrier, "--plan", plan, "--json", *changes).json
    assert result["cost"] == pytest.approx(1_028_138.6, abs=0.05)


def test_a_plan_that_misses_its_target_is_no_error(command, air_carrier):
    plan = air_carrier.parent / "published-plan-2h.csv"
    status, out, err = command("evaluate", air_carrier, "--plan", plan, "--set", "max_wait=1.9 h")
    assert status == 0
    assert out.count("MISSED") == 1
    assert "Not met" in out
    assert "it waits 1.98694 hours, and max_wait is 1.9 hours." in err


@pytest.mark.parametrize("name", ["solve", "compare"])
@pytest.mark.parametrize("form", [[], ["--json"]])
def test_an_unreachable_target_ends_with_3_and_writes_nothing(
    command, air_carrier, tmp_path, name, form
):
    (tmp_path / "plan.csv").write_text("earlier")
    ending = command(name, air_carrier, "--set", "max_wait=0", "--out", tmp_path, *form)
    assert ending.status == 3
    assert "No plan meets the max_wait of 0 seconds for group" in ending.err
    assert contents(tmp_path) == {"plan.csv": b"earlier"}
    assert ending.json["status"] == "infeasible" if form else "Not met" in ending.out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--set", "max_wait"], "NAME=VALUE"),
        (["--set", "max_wiat=1"], "max_wait"),
        (["--set", "max_wait=soon"], "soon"),
        (["--set", "max_wait=1", "--set", "max_wait=2"], "twice"),
        (["--scale", "rate=more"], "not a number"),
        (["--scale", "rate=nan"], "rate"),
        (["--method", "best"], "column-generation"),
        (["--gap", "-1"], "0 or more"),
        (["--gap", "small"], "--gap"),
        (["--device", "abacus"], "--device"),
        (["--colour"], "--colour"),
    ],
)
def test_bad_arguments_end_with_2_and_a_message(command, air_carrier, arguments, message):
    status, out, err = command("solve", air_carrier, "--json", *arguments)
    assert (status, out) == (2, "")
    assert message in err


@pytest.mark.parametrize("name", ["solve", "evaluate", "simulate", "compare", "check"])
def test_a_missing_problem_file_is_named(command, tmp_path, name):
    status, _, err = command(name, tmp_path / "absent.toml")
    assert status == 2
    assert "absent.toml" in err


@pytest.mark.skipif(jax.default_backend() == "gpu", reason="this machine has a GPU")
def test_an_absent_gpu_is_an_error(command, air_carrier):
    status, _, err = command("solve", air_carrier, "--device", "gpu")
    assert status == 2
    assert "no GPU" in err


@pytest.mark.parametrize("place", ["file", "file/below", "x" * 300, "loop"])
def test_an_unwritable_folder_is_refused_before_any_work(command, tmp_path, place):
    (tmp_path / "file").touch()
    os.symlink("loop", tmp_path / "loop")
    status, _, err = command("solve", tmp_path / "absent.toml", "--out", tmp_path / place)
    assert status == 2
    assert "Cannot write" in err


def test_simulate_prints_the_models_figure_beside_its_own(command, air_carrier):
    plan = air_carrier.parent / "published-plan-2h.csv"
    arguments = ("simulate", air_carrier, "--plan", plan, "--demands", 20_000, "--seed", 7)
    status, out, _ = command(*arguments)
    assert status == 0
    assert "the model gives 973,935.4" in out
    assert "±" in next(line for line in out.splitlines() if "1.866 hours" in line)
    assert command(*arguments, "--json").json["simulation"]["seed"] == 7
    assert "batch_size" in command(*arguments, "--batch-size", 0).err


def test_verify_says_what_the_simulation_found(command, configs):
    status, out, _ = command("solve", configs / "layouts" / "problem.toml", "--verify")
    assert status == 0
    assert "Agrees with the model" in out


def test_check_runs_the_models_own_checks(command, configs):
    problem = configs / "reallocation" / "problem.toml"
    counts = command("check", problem, "--json").json["counts"]
    assert counts == {"parts": 1, "locations": 6, "groups": 5}
    status, _, err = command("check", problem, "--set", "horizon=1000000")
    assert status == 2
    assert "horizon" in err


def test_every_folder_of_configs_is_a_described_example(command, configs):
    listed = command("example", "--json").json["examples"]
    assert {each["name"] for each in listed} == {p.name for p in configs.iterdir() if p.is_dir()}
    assert all(each["description"] for each in listed)


@pytest.mark.parametrize("name", examples())
def test_a_copied_example_is_valid(command, tmp_path, name):
    assert command("example", name, tmp_path).status == 0
    assert command("check", tmp_path / "problem.toml").status == 0


def test_example_overwrites_no_edited_file(command, tmp_path):
    assert [command("example", "air-carrier", tmp_path).status for _ in range(2)] == [0, 0]
    (tmp_path / "parts.csv").write_text("mine")
    assert command("example", "air-carrier", tmp_path).status == 2
    assert (tmp_path / "parts.csv").read_text() == "mine"
    assert "air-carrier" in command("example", "air-carier", tmp_path).err


def test_devices_names_the_hardware(command, tmp_path, monkeypatch):
    monkeypatch.setenv("JAXINV_CACHE_DIR", str(tmp_path))
    found = command("devices", "--json", "--device", "cpu").json
    assert (found["platform"], found["cache"]) == ("cpu", str(tmp_path))
    assert len(found["devices"]) == len(jax.devices("cpu"))
    assert "CPU" in command("devices", "--device", "cpu").out


def test_check_counts_a_scope_as_used_and_a_component_as_demanded(command, tmp_path):
    (tmp_path / "problem.toml").write_text(
        'model = "fleet"\ntime_unit = "year"\n'
        'parts = [{ sku = "pump", ABC = "A", Bin = 7 }, { sku = "seal" }, { sku = "idle" }]\n'
        'structure = [{ sku = "seal", parent = "pump", share = 1 }]\n'
        'demand = [{ sku = "pump", rate = 1 }]\n'
        'targets = [{ abc = "A", min_fill_rate = 0.9, note = "agreed" }]\n'
        "[defaults]\nholding_cost = 1\nlead_time = 0.1\nship_time = 0.01\n"
    )
    found = command("check", tmp_path / "problem.toml", "--json").json
    unused = {table["table"]: table["unused"] for table in found["tables"] if table["unused"]}
    assert unused == {"parts": ["Bin"], "targets": ["note"]}
    assert found["implausible"] == ["There is no demand for 'idle'."]
