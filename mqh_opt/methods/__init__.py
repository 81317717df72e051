"""`solve`, its `Result`, and a module or a folder for each method."""

from mqh_opt.methods.base import Method as Method
from mqh_opt.methods.result import Result as Result, answer_of as answer_of
from mqh_opt.methods.run import Run as Run
from mqh_opt.methods.solving import solve as solve, solved as solved
