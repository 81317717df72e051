"""The three tables and the figure of Bénézet, Chassagneux and Yang, with our prices beside theirs.

The paper is "An optimal transport approach to the multiple quantile hedging problem". The figure
is saved as paper.png if matplotlib is installed.
"""

from importlib.util import find_spec

import mqh_opt as mqh

MARKET = mqh.BlackScholes(spot=100, drift=0.1, volatility=0.2, rate=0.0)

# The second and third probabilities, the third threshold, and the SG-solver's and OT-solver's
# printed prices.
TABLE_1 = [(0.1, 0.05, 0, 9.77, 9.62), (0.8, 0.5, 0, 42.07, 42.19), (0.95, 0.9, 0, 87.15, 87.57)]
TABLE_2 = [(0.95, 0.9, 10, 94.96), (0.95, 0.9, 20, 102.80), (0.95, 0.9, 50, 126.28)]
# The second and third probabilities, and the SG-solver's printed price.
TABLE_3 = [
    (0, 0, 3.67),
    (1, 0, 6.97),
    (1, 1, 7.97),  # Printed as (0, 1), which are the masses.
    (0.35, 0.2, 3.67),
    (0.5, 0.2, 3.67),
    (0.65, 0.2, 3.97),
    (0.8, 0.2, 4.98),
    (0.95, 0.2, 6.40),
    (1, 0.2, 6.94),
    (1, 0.65, 6.95),
    (1, 0.9, 7.13),
]


def show(title, header, rows):
    """Print a table whose cells are text, or prices to four decimals."""
    print(f"\n{title}")
    for row in (header, *rows):
        print("".join(f"{cell:>14}" if isinstance(cell, str) else f"{cell:14.4f}" for cell in row))


def both_prices(problem):
    """Return the price by the default method and by formula."""
    return mqh.solve(problem).price, mqh.solve(problem, mqh.ClosedForm()).price


def pnl_row(second, third, top, *printed):
    problem = mqh.Problem.pnl(MARKET, mqh.Call(100) + 100, [-100, -90, top], [1, second, third])
    return f"{second}, {third}", str(top), *both_prices(problem), *(f"{x:.2f}" for x in printed)


def spread_row(second, third, printed):
    # The paper's text has 150 for the second cap; its table has 130, which gives its prices.
    levels = [mqh.CallSpread(100, 110), mqh.CallSpread(100, 130), mqh.Call(100)]
    price = mqh.solve(mqh.Problem(MARKET, levels, [1, second, third])).price
    return f"{second}, {third}", price, f"{printed:.2f}"


def curve(option, probabilities):
    return [both_prices(mqh.Problem.quantile_hedge(MARKET, option, p)) for p in probabilities]


def save_figure(probabilities, curves):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.5), layout="constrained")
    for axes, (name, prices) in zip(figure.subplots(1, 2), curves.items(), strict=True):
        quadrature, formula = zip(*prices, strict=True)
        axes.plot(probabilities, formula, label="Föllmer and Leukert's formula")
        axes.plot(probabilities, quadrature, "o", markersize=4, label="Quadrature")
        axes.set(title=name, xlabel="Probability of success", ylabel="Price")
        axes.legend()
    figure.savefig("paper.png", dpi=150)
    print("\nSaved the figure as paper.png.")


def main():
    header = ["q2, q3", "top threshold", "Quadrature", "ClosedForm", "paper's SG"]
    show("Table 1: P&L hedging", [*header, "paper's OT"], [pnl_row(*row) for row in TABLE_1])
    show("Table 2: P&L hedging with gains", header, [pnl_row(*row) for row in TABLE_2])
    header = ["q2, q3", "Quadrature", "paper's SG"]
    show("Table 3: call spreads", header, [spread_row(*row) for row in TABLE_3])

    probabilities = [n / 20 for n in range(21)]
    curves = {
        repr(payoff): curve(payoff, probabilities) for payoff in (mqh.Put(100), mqh.Call(100))
    }
    show(
        "Figure 1: quantile hedging (the paper plots the formula, and prints no values)",
        ["probability", "put", "by formula", "call", "by formula"],
        [
            (f"{probability:.2f}", *put, *call)
            for probability, put, call in zip(probabilities, *curves.values(), strict=True)
        ],
    )
    if find_spec("matplotlib"):
        save_figure(probabilities, curves)


if __name__ == "__main__":
    main()
