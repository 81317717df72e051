"""Price the paper's call-spread problem by every method, and report whether they agree."""

import mqh_opt as mqh

market = mqh.BlackScholes(spot=100, drift=0.1, volatility=0.2, rate=0.0)
problem = mqh.Problem(
    market,
    levels=[mqh.CallSpread(100, 110), mqh.CallSpread(100, 130), mqh.Call(100)],
    probabilities=[1.0, 0.8, 0.2],
)
print(problem, end="\n\n")
print(mqh.compare(problem, seed=0))
