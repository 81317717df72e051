"""The cache of machine code, on a copy of the package with one small kernel added."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import mqh_solvers
from mqh_solvers.runtime.numba_private import UNCOUNTED

HELPER = """
from mqh_solvers.runtime.compiled import step

@step
def scaled(value):
    return {} * value
"""
KERNEL = """
from mqh_solvers.runtime.compiled import kernel
from mqh_solvers.helper import scaled
from mqh_solvers.runtime.numba_types import Number

@kernel
def apply(value: Number):
    return scaled(value)
"""
# It runs as if on a terminal, and shows what it says there.
PROGRAM = """
import sys, types
sys.stderr = types.SimpleNamespace(isatty=lambda: True, write=print, flush=print)
from mqh_solvers.tiny import apply
print(apply(1.0))
"""


def test_machine_code_is_kept_until_a_helper_changes_or_the_cache_is_damaged(tmp_path):
    package, cache = tmp_path / "mqh_solvers", tmp_path / "cache"
    shutil.copytree(
        Path(mqh_solvers.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__")
    )
    (package / "tiny.py").write_text(KERNEL)

    def run(factor):
        (package / "helper.py").write_text(HELPER.format(factor))
        printed = subprocess.check_output(
            [sys.executable, "-B", "-c", PROGRAM],
            cwd=tmp_path,
            env=os.environ | {"NUMBA_CACHE_DIR": str(cache), "NUMBA_DEBUG_CACHE": "1"},
            text=True,
            timeout=120,
        )
        assert printed.count("is compiling") == ("data saved" in printed)
        return float(printed.split()[-1]), "compiled" if "data saved" in printed else "loaded"

    assert run(2) == (2, "compiled")
    assert run(3) == (3, "compiled")
    (index,) = cache.rglob("*.nbi")  # That of the old helper is gone.
    index.write_bytes(b"")
    assert run(3) == (3, "compiled")
    assert run(3) == (3, "loaded")


def test_a_second_process_compiles_its_part_and_is_not_needed(tmp_path):
    for name, factor in (("one", 2), ("other", 3)):
        source = KERNEL.replace("from mqh_solvers.helper import scaled", HELPER.format(factor))
        (tmp_path / f"{name}.py").write_text(source)
    program = """
import sys
from mqh_solvers.runtime import side_by_side
side_by_side.cores = lambda: 2
sys.executable = {!r}
side_by_side.prepare(("one",), ("other",))
import one, other
print(one.apply(1.0) + other.apply(1.0))
"""
    for saves, executable in enumerate([sys.executable, str(tmp_path / "python")], start=1):
        variables = {"NUMBA_CACHE_DIR": str(tmp_path / str(saves)), "NUMBA_DEBUG_CACHE": "1"}
        printed = subprocess.check_output(
            [sys.executable, "-c", program.format(executable)],
            cwd=tmp_path,
            env=os.environ | variables,
            text=True,
            timeout=120,
        )
        assert (printed.count("data saved"), float(printed.split()[-1])) == (saves, 5)


def test_kernels_do_without_the_private_features_of_numba(tmp_path):
    program = """
import numba.core.cpu, numba.core.dispatcher
class Options:
    pass
ours, numba.core.cpu.CPUTargetOptions = numba.core.cpu.CPUTargetOptions, Options
del numba.core.dispatcher.Dispatcher.stats
from mqh_solvers.runtime import numba_private
numba.core.cpu.CPUTargetOptions = ours
assert numba_private.UNCOUNTED == numba_private.INLINED == {}
import mqh_opt as mqh
guess = mqh.Custom(lambda costs, probabilities, weights: [0, 1.5])
print(mqh.solve(mqh.ScenarioProblem([[1, 3], [1, 2]], [1, 0.5]), guess).price)
"""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    printed = subprocess.check_output([sys.executable, "-c", program], env=environment, timeout=120)
    assert float(printed) == 1.5
    assert UNCOUNTED == {"_nrt": False}
