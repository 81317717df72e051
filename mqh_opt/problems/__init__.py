"""What is asked: levels and probabilities, in a market or on scenarios."""

from typing import TypeAlias

from mqh_opt.problems.drawing import RandomProblem as RandomProblem, drawer as drawer
from mqh_opt.problems.one_factor import OneFactor as OneFactor, is_one_factor as is_one_factor
from mqh_opt.problems.problem import (
    Problem as Problem,
    is_linear as is_linear,
    is_traded as is_traded,
    levels_on as levels_on,
    simulator as simulator,
)
from mqh_opt.problems.sampler import SamplerProblem as SamplerProblem
from mqh_opt.problems.scenarios import ScenarioProblem as ScenarioProblem, batch_of as batch_of

AnyProblem: TypeAlias = Problem | SamplerProblem | ScenarioProblem
