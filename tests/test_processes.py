"""Importing, threads, forks and installs that cannot be written to."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import mqh_opt as mqh
from tests.reference import SPREADS

ROOT = Path(__file__).parent.parent


def output_of(code, **variables):
    path = os.pathsep.join([str(ROOT), str(ROOT / "solvers")])
    environment = os.environ | {"PYTHONPATH": path} | variables
    command = [sys.executable, "-c", code]
    return subprocess.check_output(command, env=environment, text=True, timeout=120).split()


def test_importing_loads_nothing_heavy():
    loaded = output_of("import sys; from mqh_opt import *; print(*sys.modules)")
    heavy = {"cvxpy", "dask", "matplotlib", "numba", "pandas", "pyarrow", "scipy", "tqdm"}
    assert heavy.isdisjoint(loaded)


def test_the_names_that_are_imported_late_are_listed_before_they_are_used():
    code = "import sys, mqh_opt; print(*dir(mqh_opt), *sys.modules)"
    assert {*mqh.__all__, "mqh_opt.hedging"} - set(output_of(code)) == {"mqh_opt.hedging"}
    with pytest.raises(AttributeError, match="has no attribute 'hedges'"):
        _ = mqh.hedges


def test_every_public_name_has_a_docstring():
    assert [name for name in mqh.__all__ if not getattr(mqh, name).__doc__] == []


@pytest.mark.parametrize("method", [mqh.NetworkFlow(), mqh.SGA()], ids=["flow", "SGA"])
def test_solving_from_two_threads(method):
    def price(seed):
        return mqh.solve(SPREADS, method, samples=50_000, seed=seed).price

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(price, range(4))) == list(map(price, range(4)))


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_solve_fork_solve():
    code = """
import os, numpy as np, mqh_opt as mqh
problem = mqh.ScenarioProblem(np.tile([[1, 3], [1, 2]], (100_000, 1)), [1, 0.5])
print(mqh.solve(problem).price, flush=True)
if os.fork():
    os.wait()
print(mqh.solve(problem).price, flush=True)
"""
    assert output_of(code) == ["1.5"] * 3


def test_small_problems_compile_nothing(tmp_path):
    code = """
import numpy as np, mqh_opt as mqh
call = mqh.Problem.quantile_hedge(mqh.BlackScholes(100, 0.1, 0.2), mqh.Call(100), 0.9)
rows = mqh.ScenarioProblem(np.random.default_rng(0).random((1000, 3)).cumsum(axis=1), [1, 0.9, 0.5])
for result in map(mqh.solve, [call, rows]):
    print(result, result.plan, result.to_dict(), mqh.saving(result))
"""
    assert "Price" in output_of(code, NUMBA_CACHE_DIR=str(tmp_path))
    assert list(tmp_path.rglob("*.nbi")) == []


def test_an_install_with_nowhere_to_cache_compiled_code():
    # Permissions do not bind the superuser, so every attempt to write is made to fail instead.
    code = """
import tempfile, numba, mqh_opt as mqh
refused = []
def refuse(*arguments, **options):
    refused.append(1)
    raise PermissionError
tempfile.TemporaryFile = refuse
guess = mqh.Custom(lambda costs, probabilities, weights: [0, 1.5])
print(mqh.solve(mqh.ScenarioProblem([[1, 3], [1, 2]], [1, 0.5]), guess).price, bool(refused))
"""
    assert output_of(code) == ["1.5", "True"]
