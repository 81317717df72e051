"""The numerical core of ``mqh_opt``: arrays in, arrays out. Not a public interface."""

from mqh_solvers.arrays import (
    Batch as Batch,
    Floats as Floats,
    ones as ones,
    read_only as read_only,
)
from mqh_solvers.errors import (
    AccuracyWarning as AccuracyWarning,
    InputError as InputError,
    SolverError as SolverError,
)
from mqh_solvers.solution import Solution as Solution
from mqh_solvers.source import Source as Source
from mqh_solvers.targets import Targets as Targets
