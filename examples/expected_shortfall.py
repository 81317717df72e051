"""Add a constraint to the linear program: a cap on the expected shortfall.

A quantile hedge says how often the call is missed, and nothing of by how much. Here the mean
amount by which wealth falls short of the call is capped as well.
"""

import cvxpy as cp

import mqh_opt as mqh

market = mqh.BlackScholes(spot=100, drift=0.1, volatility=0.2)
levels = [mqh.CallSpread(100, 110), mqh.CallSpread(100, 130), mqh.Call(100)]
scenarios = mqh.Problem(market, levels, [1, 0.8, 0.2]).sample(2048, seed=0)

model = mqh.PrimalLP().model(scenarios)
missed = scenarios.levels[:, -1:] - scenarios.levels
shortfall = scenarios.weights @ cp.sum(cp.multiply(missed, model.plan), axis=1)

print(f"Without a cap, the price is {mqh.solve(scenarios).price:.4f}.")
print(" cap   price  shortfall  price of a unit less  probabilities met")
for cap in (8.0, 4.0, 2.0, 1.0, 0.5):
    capped = shortfall <= cap
    program = cp.Problem(model.objective, [*model.constraints, capped])
    program.solve(solver="CLARABEL")
    if program.status != cp.OPTIMAL:
        raise RuntimeError(f"The solver ended with status {program.status}.")
    print(
        f"{cap:4.1f}  {program.value:6.4f}  {shortfall.value:9.4f}  {capped.dual_value:20.4f}"
        f"  {model.achieved.value.round(3)}"
    )
