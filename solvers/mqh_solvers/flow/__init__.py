"""The exact transport problem, solved in one pass over the scenarios.

1. Solve a subsample in the same way, and put a box round its potentials (`box`). The
   smallest subsample has no box, and starts from a `guess`.
2. Screen all scenarios. Add up their costs, and keep those whose best level varies in the box
   (`screening`, `groups`).
3. Solve the problem on those, nearly (`ascent`, `smoothed`) and then exactly (`shortest_paths`,
   `graph`, `nearest`). If the box was too small, widen it.
4. The sums and the scenarios that were kept give the certificate (`reduced`).

Each scenario's own part of the plan is found only on demand (`disaggregation`). Those steps are
compiled. A problem too small to be worth the compiler's time goes to `small`.
"""

from mqh_solvers.flow.driver import estimate, optimise, transport
