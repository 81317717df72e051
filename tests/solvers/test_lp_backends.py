import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest

from mqh_solvers.errors import InputError, SolverError
from mqh_solvers.lp import backends

every_solver = pytest.mark.parametrize("solver", backends.installed())


def cheapest_of_three():
    shares = cp.Variable(3, nonneg=True)
    return cp.Problem(cp.Minimize(np.array([3, 2, 4]) @ shares), [cp.sum(shares) == 1])


@pytest.mark.parametrize("spelling", ["clarabel", "Clarabel", "CLARABEL"])
def test_names_have_any_letter_case(spelling):
    assert backends.solver_name(spelling) == "CLARABEL"


def test_a_misspelt_solver_is_refused_with_those_installed():
    with pytest.raises(InputError, match=r"'Clarabell'.*Installed: CLARABEL.*SCS.*pip install"):
        backends.solver_name("Clarabell")
    with pytest.raises(TypeError, match="a name such as"):
        backends.solver_name(None)


def test_a_missing_solver_is_refused_with_its_package(monkeypatch):
    monkeypatch.setitem(sys.modules, "ecos", None)
    with pytest.raises(InputError, match=r"not installed.*CLARABEL, HIGHS, SCS.*pip install ecos$"):
        backends.solver_name("ecos")


@every_solver
def test_values_are_left_in_the_program_silently(solver, capfd):
    program = cheapest_of_three()
    backends.solve(program, solver)
    assert program.variables()[0].value == pytest.approx([0, 1, 0], abs=1e-6)
    assert program.constraints[0].dual_value == pytest.approx(-2, abs=1e-6)
    assert capfd.readouterr() == ("", "")


@every_solver
def test_no_optimum_is_an_error_with_the_callers_bounds(solver):
    x = cp.Variable()
    with pytest.raises(SolverError, match="status infeasible") as caught:
        backends.solve(cp.Problem(cp.Minimize(x), [x >= 1, x <= 0]), solver, bounds=lambda: (1, 2))
    assert (caught.value.lower, caught.value.upper) == (1, 2)


@every_solver
def test_an_unknown_option_is_refused(solver):
    with pytest.raises(InputError, match=r"refused the options.*patience"):
        backends.solve(cheapest_of_three(), solver, {"patience": 3})


def test_options_override_the_settings_and_are_not_changed(capfd):
    options = {"solver": "simplex", "verbose": True}
    backends.solve(cheapest_of_three(), "highs", options)
    assert "simplex" in capfd.readouterr().out.lower()
    assert options == {"solver": "simplex", "verbose": True}


def test_making_a_method_does_not_load_cvxpy():
    code = f"import sys; sys.path[:] = {sys.path}; import mqh_opt; mqh_opt.PrimalLP('scs')"
    subprocess.run([sys.executable, "-c", f"{code}; assert 'cvxpy' not in sys.modules"], check=True)


def test_a_value_that_clarabel_does_not_know_is_refused():
    with pytest.raises(InputError, match="direct_solve_method"):
        backends.solve(cheapest_of_three(), "Clarabel", {"direct_solve_method": "guess"})


def test_highs_takes_nested_options_over_our_own():
    program = cheapest_of_three()
    backends.solve(program, "HiGHS", {"highs_options": {"solver": "simplex"}})
    assert program.value == pytest.approx(2)


@pytest.mark.parametrize(
    ("solver", "entry", "code"), [("scs", "status_val", -5), ("ecos", "exitFlag", -4)]
)
def test_a_solver_that_caught_ctrl_c_passes_it_on(solver, entry, code, monkeypatch):
    package = pytest.importorskip(solver)
    real = package.solve

    def interrupted(*arguments, **options):
        report = real(*arguments, **options)
        report["info"][entry] = code
        return report

    monkeypatch.setattr(package, "solve", interrupted)
    with pytest.raises(KeyboardInterrupt):
        backends.solve(cheapest_of_three(), solver)
