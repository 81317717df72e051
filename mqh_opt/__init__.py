"""Price and hedge under multiple quantile constraints.

The names here are the public interface. The modules behind them are not, and may move.
"""

from mqh_opt import plot
from mqh_opt.auditing import Audit, audit
from mqh_opt.budgets import Probability, max_level_probability, max_probability
from mqh_opt.comparison import Comparison, compare
from mqh_opt.diffusion import Diffusion
from mqh_opt.hedging import Backtest, Hedge, hedge
from mqh_opt.markets import BlackScholes, Market
from mqh_opt.methods.base import Method
from mqh_opt.methods.closed_form import ClosedForm
from mqh_opt.methods.lp import DualLP, PrimalLP
from mqh_opt.methods.network_flow import NetworkFlow
from mqh_opt.methods.quadrature import Quadrature
from mqh_opt.methods.sga import SGA
from mqh_opt.nonlinear.lattice import Lattice
from mqh_opt.nonlinear.markets import DriverMarket, LinearDriver, MaxOfLinear, TwoRates
from mqh_opt.nonlinear.optimal import optimal_payoff
from mqh_opt.nonlinear.replication import Replication, replicate
from mqh_opt.path_payoffs import Asian, Barrier, Lookback, PathPayoff
from mqh_opt.payoffs import Basket, Call, CallSpread, Digital, Payoff, Put
from mqh_opt.problem import Problem, SamplerProblem
from mqh_opt.questions import PriceCurve, Saving, price_curve, saving
from mqh_opt.readers import PathSet, read_paths, read_scenarios
from mqh_opt.result import Result
from mqh_opt.scenarios import ScenarioProblem
from mqh_opt.solving import solve
from mqh_solvers.errors import InputError, SolverError

__all__ = [
    "SGA",
    "Asian",
    "Audit",
    "Backtest",
    "Barrier",
    "Basket",
    "BlackScholes",
    "Call",
    "CallSpread",
    "ClosedForm",
    "Comparison",
    "Diffusion",
    "Digital",
    "DriverMarket",
    "DualLP",
    "Hedge",
    "InputError",
    "Lattice",
    "LinearDriver",
    "Lookback",
    "Market",
    "MaxOfLinear",
    "Method",
    "NetworkFlow",
    "PathPayoff",
    "PathSet",
    "Payoff",
    "PriceCurve",
    "PrimalLP",
    "Probability",
    "Problem",
    "Put",
    "Quadrature",
    "Replication",
    "Result",
    "SamplerProblem",
    "Saving",
    "ScenarioProblem",
    "SolverError",
    "TwoRates",
    "audit",
    "compare",
    "hedge",
    "max_level_probability",
    "max_probability",
    "optimal_payoff",
    "plot",
    "price_curve",
    "read_paths",
    "read_scenarios",
    "replicate",
    "saving",
    "solve",
]
