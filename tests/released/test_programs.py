"""The programs in the README and the docs of each release still run, word for word.

`programs/<commit>-<page>.txt` holds one page's Python blocks, in order. Never edit one.
"""

import json
import shlex
from pathlib import Path

import pytest

from mqh_opt.cli import main

PROGRAMS = Path(__file__).parent / "programs"
# What each page said that its program gives.
STATED = {
    "3346d77-README": ["4.997788", "25.0 0.0"],
    "3346d77-files": ["Price 25 "],
    "3346d77-hedging": ["Hedge of cost 4.99779", "Initial delta 0.280137", "0 to 122.837, 146.675"],
    "3346d77-nonlinear": ["7.69", "7.76"],
    "3346d77-questions": ["0.843"],
}


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(path):
    exec(compile(path.read_text("utf-8"), path.name, "exec"), names := {"__name__": "__main__"})
    return names


@pytest.mark.parametrize("path", sorted(PROGRAMS.glob("*.txt")), ids=lambda path: path.stem)
def test_a_released_program_runs(path, capsys):
    assert "mqh" in run(path)
    printed = capsys.readouterr().out
    assert [figure for figure in STATED.get(path.stem, []) if figure not in printed] == []


def test_the_released_commands_run(capsys):
    run(PROGRAMS / "3346d77-files.txt")  # It writes the file that they read.
    printed = []
    for line in (PROGRAMS / "3346d77-files.sh").read_text().splitlines():
        capsys.readouterr()
        assert main(shlex.split(line)[1:]) == 0
        printed.append(capsys.readouterr().out)
    assert "Price 25 " in printed[0]
    assert json.loads(printed[1])["price"] == pytest.approx(25, rel=1e-4)
    assert Path("levels.csv").exists()
    assert "The methods agree" in printed[3]
