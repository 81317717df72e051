"""Price and hedge under multiple quantile constraints.

The names here are the public interface. The modules behind them are not, and may move.
"""

import importlib
from typing import TYPE_CHECKING

from mqh_opt.markets import BlackScholes, Diffusion, Heston, Market
from mqh_opt.markets.driver_market import DriverMarket
from mqh_opt.markets.max_of_linear import LinearDriver, MaxOfLinear
from mqh_opt.markets.two_rates import TwoRates
from mqh_opt.methods import Method, Result, solve
from mqh_opt.methods.aggregated import AggregatedLP
from mqh_opt.methods.closed_form.method import ClosedForm
from mqh_opt.methods.custom import Custom
from mqh_opt.methods.decision_rule.method import DecisionRule
from mqh_opt.methods.dynamic.method import DynamicProgram
from mqh_opt.methods.lattice.method import Lattice
from mqh_opt.methods.lp import DualLP, PrimalLP
from mqh_opt.methods.network_flow import NetworkFlow
from mqh_opt.methods.quadrature import Quadrature
from mqh_opt.methods.sga import SGA
from mqh_opt.payoffs.base import Payoff
from mqh_opt.payoffs.path_dependent import Asian, Barrier, Lookback, PathPayoff
from mqh_opt.payoffs.terminal import Basket, Call, CallSpread, Digital, Put
from mqh_opt.problems import Problem, SamplerProblem, ScenarioProblem
from mqh_opt.problems.constraints import CVaR, MeanShortfall
from mqh_opt.problems.pathset import PathSet
from mqh_opt.problems.trading import Instrument, Trading
from mqh_opt.support.version import __version__ as __version__
from mqh_solvers import AccuracyWarning, InputError, SolverError

if TYPE_CHECKING:
    from mqh_opt import plot
    from mqh_opt.crosscheck.auditing import Audit, audit
    from mqh_opt.crosscheck.comparison import Comparison, compare
    from mqh_opt.crosscheck.duals import Dual, dual
    from mqh_opt.files.path_tables import read_paths
    from mqh_opt.files.scenario_table import read_scenarios
    from mqh_opt.hedging.backtesting import Backtest
    from mqh_opt.hedging.base import Hedge
    from mqh_opt.hedging.choice import hedge
    from mqh_opt.hedging.optimal import optimal_payoff
    from mqh_opt.hedging.own_rules import capital
    from mqh_opt.hedging.replication import Replication, replicate
    from mqh_opt.hedging.strategy import Strategy
    from mqh_opt.questions.budgets import Probability, max_level_probability, max_probability
    from mqh_opt.questions.curve import PriceCurve, price_curve
    from mqh_opt.questions.saving import Saving, saving

# A first price needs none of these modules, so each is imported when one of its names is used.
_DEFERRED = {
    "crosscheck.auditing": ["Audit", "audit"],
    "crosscheck.comparison": ["Comparison", "compare"],
    "crosscheck.duals": ["Dual", "dual"],
    "files.path_tables": ["read_paths"],
    "files.scenario_table": ["read_scenarios"],
    "hedging.backtesting": ["Backtest"],
    "hedging.base": ["Hedge"],
    "hedging.choice": ["hedge"],
    "hedging.optimal": ["optimal_payoff"],
    "hedging.own_rules": ["capital"],
    "hedging.replication": ["Replication", "replicate"],
    "hedging.strategy": ["Strategy"],
    "questions.budgets": ["Probability", "max_level_probability", "max_probability"],
    "questions.curve": ["PriceCurve", "price_curve"],
    "questions.saving": ["Saving", "saving"],
}

__all__ = [
    "SGA",
    "AccuracyWarning",
    "AggregatedLP",
    "Asian",
    "Audit",
    "Backtest",
    "Barrier",
    "Basket",
    "BlackScholes",
    "CVaR",
    "Call",
    "CallSpread",
    "ClosedForm",
    "Comparison",
    "Custom",
    "DecisionRule",
    "Diffusion",
    "Digital",
    "DriverMarket",
    "Dual",
    "DualLP",
    "DynamicProgram",
    "Hedge",
    "Heston",
    "InputError",
    "Instrument",
    "Lattice",
    "LinearDriver",
    "Lookback",
    "Market",
    "MaxOfLinear",
    "MeanShortfall",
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
    "Strategy",
    "Trading",
    "TwoRates",
    "audit",
    "capital",
    "compare",
    "dual",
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


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


if not TYPE_CHECKING:  # A type checker would take any misspelt name for one of these.

    def __getattr__(name: str) -> object:
        if name == "plot":
            return importlib.import_module("mqh_opt.plot")
        for module, names in _DEFERRED.items():
            if name in names:
                return getattr(importlib.import_module(f"mqh_opt.{module}"), name)
        raise AttributeError(f"module 'mqh_opt' has no attribute {name!r}")
