"""The bounds that potentials and plans prove, whichever solver they came from."""

from mqh_solvers.duality.certificate import certify
from mqh_solvers.duality.dual import DualPoint, Estimate, Potentials, dual_values, estimates
from mqh_solvers.duality.pilot import Pilot, Priced
from mqh_solvers.duality.plan import Plan
from mqh_solvers.duality.solution import Solution
