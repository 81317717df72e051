"""How the price of hedging a call grows with the spread of borrowing over lending."""

import matplotlib.pyplot as plt
import numpy as np

import mqh_opt as mqh

LENDING_RATE = 0.01
spreads = np.linspace(0, 0.08, 5)
figure, axes = plt.subplots(layout="constrained")

print("probability  spread   price  95% interval")
for probability in (1.0, 0.9, 0.8):
    results = []
    for spread in spreads:
        market = mqh.TwoRates(100, 0.1, 0.2, LENDING_RATE, LENDING_RATE + spread)
        problem = mqh.Problem.quantile_hedge(market, mqh.Call(100), probability)
        result = mqh.solve(problem, mqh.Lattice(steps=40), samples=4096, seed=0)
        lower, upper = result.interval()
        print(
            f"{probability:11.0%}  {spread:6.0%}  {result.price:6.3f}  {lower:.3f} to {upper:.3f}"
        )
        results.append((result.price, lower, upper))
    prices, lowers, uppers = np.transpose(results)
    axes.plot(100 * spreads, prices, marker="o", label=f"{probability:.0%}")
    axes.fill_between(100 * spreads, lowers, uppers, alpha=0.25)

axes.set(
    title="Hedging a call at two rates, with 95% intervals",
    xlabel="Borrowing rate less lending rate (percentage points)",
    ylabel="Price",
)
axes.legend(title="Probability of success")
figure.savefig("funding_spread.png")
plt.close(figure)
