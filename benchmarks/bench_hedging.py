"""How a backtest's replication error and success rates change with the number of steps."""

import numpy as np

import mqh_opt as mqh
from benchmarks.measure import table
from tests.reference import PAPER_MARKET

STEPS = [16, 64, 256, 1024]
PATHS = 50_000


def main():
    for probability, shape, theory in [(0.8, "a jump", -0.25), (1.0, "only a kink", -0.5)]:
        problem = mqh.Problem.quantile_hedge(PAPER_MARKET, mqh.Put(100), probability)
        hedge = mqh.hedge(mqh.solve(problem))
        reports = [hedge.backtest(steps=steps, paths=PATHS, seed=0) for steps in STEPS]
        errors = [report.pnl.std() for report in reports]
        slope = np.polyfit(np.log(STEPS), np.log(errors), 1)[0]
        print(f"A put met with probability {probability:g}: the payoff has {shape}.")
        print(f"The error falls as steps ** {slope:.3f}; theory gives {theory}.\n")
        table(
            ["steps", "error", "met", "cushion", "met with cushion"],
            (
                (
                    report.steps,
                    error,
                    report.success[1],
                    report.cushion,
                    report.cushioned_success[1],
                )
                for report, error in zip(reports, errors, strict=True)
            ),
        )
