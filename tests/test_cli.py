import csv
import json
import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import mqh_opt as mqh
from mqh_opt.cli import main
from tests.files.samples import FILES, NUMBERS, TABLE_PRICE, TEXT, Q, saved

ROOT = Path(__file__).parent.parent
TABLE = [FILES / "table.csv", "--probabilities", "1,0.95,0.8"]


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        try:
            status = main(list(map(str, arguments)))
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


def written(name="out.csv"):
    with open(name, encoding="utf-8-sig", newline="") as stream:
        return list(csv.reader(stream))


def test_solve_prints_the_price_and_the_levels(run):
    status, out, err = run("solve", *TABLE)
    assert (status, err) == (0, "")
    assert "1554.495622" in out
    assert "guarantee" in out


@pytest.mark.parametrize(
    ("method", "name", "tolerance"),
    [
        ("flow", "NetworkFlow", 1e-12),
        ("primal", "PrimalLP", 1e-6),
        ("dual:SCS", "SCS", 1e-4),
        ("sga", "SGA", 1e-2),
    ],
)
def test_json_has_the_keys_of_to_dict_for_every_method(run, method, name, tolerance):
    figures = json.loads(run("solve", *TABLE, "--json", "--method", method, "--seed", 0)[1])
    assert figures.keys() == mqh.solve(mqh.read_scenarios(TABLE[0], Q)).to_dict().keys()
    assert name in figures["method"]
    assert figures["price"] == pytest.approx(TABLE_PRICE, rel=tolerance)


def test_the_options_of_the_reader_are_passed_on(run, tmp_path):
    path = saved(tmp_path, "x;df;b,c;a\n9;2;3,000;1,000\n")
    options = ["--levels", 'a,"b,c"', "--deflator", "df", "--decimal", ",", "--json"]
    assert json.loads(run("solve", path, "-p", "1,0.5", *options)[1])["price"] == pytest.approx(4)


def test_compare_exits_0_on_agreement(run):
    status, out, _ = run("compare", *TABLE, "--method", "flow,dual", "-m", "primal:SCS")
    assert status == 0
    assert all(name in out for name in ("NetworkFlow", "DualLP", "PrimalLP"))


def test_compare_exits_1_on_disagreement(run, monkeypatch):
    report = SimpleNamespace(agree=False, to_dict=lambda: {"agree": False})
    monkeypatch.setattr(mqh, "compare", lambda *_, **__: report)
    status, out, _ = run("compare", *TABLE, "--json")
    assert (status, json.loads(out)) == (1, {"agree": False})


def test_a_failed_solver_exits_3_with_its_bounds(run, monkeypatch):
    def fail(*_, **__):
        raise mqh.SolverError("Stopped.", 1, 2)

    monkeypatch.setattr(mqh, "solve", fail)
    status, _, err = run("solve", *TABLE)
    assert status == 3
    assert "bounds 1 and 2" in err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "required"),
        (["solve", TABLE[0]], "--probabilities"),
        (["solve", TABLE[0], "-p", "1;0,5"], "as in 1,0.95,0.8"),
        (["solve", TABLE[0], "-p", "100,95,80"], "percentages"),
        (["compare", TABLE[0], "-p", "1,0.5"], "with --levels ..."),
        (["solve", "absent.csv", "-p", "1"], "absent.csv: No such file"),
        (["solve", "unclear.csv", "-p", "1,1"], 'with --decimal "." or --decimal ","'),
        (["solve", *TABLE, "--max-bytes", "1e3"], "with --max-bytes"),
        (["solve", *TABLE, "-m", "simplex"], "Choose flow"),
        (["solve", *TABLE, "-m", "flow:SCS"], "Choose flow"),
        (["solve", *TABLE, "-m", "dual:SCSS"], "CLARABEL"),
        (["solve", *TABLE, "-o", "no/out.csv"], "does not exist"),
        (["solve", *TABLE, "-o", "."], "not a regular file"),
        (["solve", *TABLE, "-o", "out.xlsx"], ".csv or .tsv"),
    ],
)
def test_bad_input_exits_2_with_one_line(run, tmp_path, arguments, message):
    saved(tmp_path, "a;b\n0;1,234\n", "unclear.csv")
    status, out, err = run(*arguments)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_the_written_levels_meet_the_probabilities_at_the_price(run):
    assert run("solve", *TABLE, "--output", "out.csv")[::2] == (0, "")
    ids, levels, amounts, *_ = np.array(written()[1:]).T
    assert ids.tolist() == [str(n) for n in range(1, 61)]
    assert (levels != "floor").mean() >= 0.95
    assert (levels == "bonus").mean() >= 0.8
    assert amounts.astype(float) @ NUMBERS[:, 1] / 60 == pytest.approx(TABLE_PRICE)


def test_a_split_scenario_is_listed_at_its_highest_level_with_its_shares(run, tmp_path):
    path = saved(tmp_path, "low,high\n1,3\n1,2\n")
    assert "1 of 2 scenarios are split" in run("solve", path, "-p", "1,0.1", "-o", "out.csv")[2]
    assert written() == [
        ["scenario", "level", "amount", "share of low", "share of high"],
        ["1", "low", "1.0", "1.0", "0.0"],
        ["2", "high", "2.0", "0.8", "0.2"],
    ]


def test_labels_stay_text_in_a_spreadsheet(run, tmp_path):
    path = saved(tmp_path, "id,=1+1\n@x,-1\n+2,-1\n007,-1\n1-2,-1\nété,-1\n")
    run("solve", path, "-p", "1", "-o", "out.csv")
    assert [row[0] for row in written()[1:]] == ["'@x", "'+2", "'007", "'1-2", "été"]
    assert written()[1][1:3] == ["'=1+1", "-1.0"]


@pytest.mark.parametrize("link", [None, os.symlink, os.link])
def test_the_input_is_never_overwritten(run, tmp_path, link):
    path = saved(tmp_path, TEXT)
    if link:
        link(path, "alias.csv")
    status, _, err = run("solve", path, *TABLE[1:], "-o", "alias.csv" if link else "./table.csv")
    assert (status, path.read_text()) == (2, TEXT)
    assert "is the input file" in err


def test_a_failed_write_leaves_the_old_file(run, tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    old = saved(tmp_path, "old", "out.csv")
    monkeypatch.setattr(os, "fsync", full)
    status, _, err = run("solve", *TABLE, "-o", old)
    assert (status, old.read_text(), list(tmp_path.iterdir())) == (2, "old", [old])
    assert "out.csv: No space" in err


def test_help_loads_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "mqh_opt", "solve", "--help"]
    paths = os.pathsep.join([str(ROOT), str(ROOT / "solvers")])
    done = subprocess.run(
        command, env=os.environ | {"PYTHONPATH": paths}, capture_output=True, text=True, check=True
    )
    loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "--probabilities" in done.stdout
    assert "argparse" in loaded
    assert not loaded & {"scipy", "numba", "cvxpy", "pandas", "pyarrow", "matplotlib", "dask"}
