"""Pictures. Each function draws on ``ax``, or on a new figure, and returns the Axes."""

from mqh_opt.plot.hedges import holding, payoff, pnl
from mqh_opt.plot.prices import comparison, convergence, curve

__all__ = ["comparison", "convergence", "curve", "holding", "payoff", "pnl"]
