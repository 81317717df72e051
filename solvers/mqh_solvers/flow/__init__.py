"""The exact transport problem, solved in about two passes over the scenarios.

1. Solve a subsample in the same way, and put a box round its potentials (`box`).
2. Pass over all scenarios, keeping those whose best level varies in the box (`sift`, `groups`).
3. Solve the problem on those (`narrow`, `paths`). If the box was too small, widen it and go back.
4. Pass over all of them again to certify the answer (`allot`, `settle`).
"""

from mqh_solvers.flow.driver import optimise, transport

__all__ = ["optimise", "transport"]
