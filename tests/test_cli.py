import csv
import json
import os
import re
import shlex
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


def test_a_constant_floor_and_the_reading(run, tmp_path):
    path = saved(tmp_path, "Simulation,guarantee\n1,300\n2,100\n3,50\n4,40\n")
    status, _, err = run("solve", path, "-p", "1,0.75")
    assert (status, "give --levels 0,guarantee." in err) == (2, True)
    _, out, _ = run("solve", path, "-p", "1,0.75", "--levels", "0,guarantee")
    assert "47.5" in out
    assert "levels: the constant 0, column 2 ('guarantee')" in out
    _, out, err = run("solve", path, "-p", "1,0.75", "--levels", "-8,guarantee", "--json")
    assert json.loads(out)["price"] == pytest.approx(47.5 - 8 / 4)
    assert "column 1 ('Simulation'), which counts the rows" in err


@pytest.mark.parametrize(
    "text",
    [
        "id,as of,deflator,low,high\n"
        + "".join(f"{n},old,1,0,0\n{n},new run,1,0,{h}\n" for n, h in enumerate([300, 100, 0, 0])),
        "id,low,high\n1,0,300\n2,0,100\n3,0,0\n4,0,0\nGrand total,0,400\n",
        '"low","high","S,DF"\n0,600,.5\n0,400,.25\n0,0,.5\n0,0,.4\n',
    ],
    ids=["where", "summaries", "deflator"],
)
@pytest.mark.filterwarnings("default")
def test_the_option_that_a_message_proposes_can_be_pasted(run, tmp_path, text):
    command = ["solve", saved(tmp_path, text), "-p", "1,0.75", "--levels", "low,high", "--json"]
    proposal = re.search(r"with (--\w+ ('.*?'|\S+))", run(*command)[2])[1]
    status, out, err = run(*command, *shlex.split(proposal))
    assert (status, json.loads(out)["price"], "warning" in err) == (0, pytest.approx(25), False)


@pytest.mark.parametrize(
    ("payoffs", "price"),
    [
        ("0,put:1", 0.2 / 4),
        ("0,100*call:1", 20 / 4),
        ("0,call-spread:0.7:1.3", (0.1 + 0.5) / 4),
        ("-1,put-spread:0.7:1.3", (0.1 + 0.5 - 1) / 4),
    ],
)
def test_paths_are_priced_by_payoffs(run, tmp_path, payoffs, price):
    """Each gives up the dearest of four paths, which are at 0.6, 0.8, 1.2 and 1.4 in year 2."""
    equity = saved(tmp_path, "t,1,2,3,4\n0,1,1,1,1\n2,0.6,0.8,1.2,1.4\n3,1,1,1,1\n", "equity.csv")
    deflator = saved(tmp_path, "t,1,2,3,4\n0,1,1,1,1\n2,1,1,1,1\n3,1,1,1,1\n", "deflator.csv")
    for files in ([equity, deflator], [equity, "--no-deflator"]):
        _, out, err = run(
            "solve", *files, "-p", "1,0.75", "--payoffs", payoffs, "--horizon", 2, "--json"
        )
        assert json.loads(out)["price"] == pytest.approx(price)
        assert "layout: times-down" in err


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
        (["solve", TABLE[0], "-p", "1,0,95,0,8"], "decimal points, not commas: 1,0.95,0.8"),
        (["compare", TABLE[0], "-p", "1,0.5"], "with --levels ..., --deflator ..., --weight ..."),
        (["solve", *TABLE, "--horizon", "5"], "need the levels as payoffs"),
        (["solve", *TABLE, "--payoffs", "0,swap:1"], "'swap:1' is no payoff"),
        (["solve", *TABLE, "--where", "year"], "COLUMN=VALUE"),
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


@pytest.mark.parametrize(
    ("name", "output"), [("x;=2+2;y", "out.csv"), ("x\t @A1", "out.csv"), ("x,-2+3,y", "out.tsv")]
)
def test_no_formula_appears_under_another_separator(run, tmp_path, name, output):
    path = saved(tmp_path, f'id|"{name}"\n"{name}"|1.5\n')
    assert run("solve", path, "-p", "1", "-o", output)[0] == 0
    cells = re.split(r"[;,\t\n]", Path(output).read_text("utf-8-sig"))
    assert [cell for cell in cells if cell.lstrip(' "')[:1] in tuple("=+-@")] == []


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
