"""Time, bracket and accuracy of the lattice in non-linear markets."""

import mqh_opt as mqh
from benchmarks.measure import table, timed
from tests.lattice_oracles import BERGMAN, PROBLEMS
from tests.reference import CASES


def percent(part, whole):
    return f"{100 * part / whole:.3f}%"


def brackets():
    for method in (mqh.Lattice(100), mqh.Lattice()):
        for name, problem in PROBLEMS.items():
            seconds, result = timed(lambda p=problem, m=method: mqh.solve(p, m, seed=0), 3)
            lower, upper = result.interval()
            yield (
                name,
                method.steps,
                seconds,
                f"{result.dual_value:.4f} to {result.price:.4f}",
                percent(result.gap, result.price),
                percent(result.details["lattice lower bound stderr"], result.price),
                percent(result.details["time-step error"], result.price),
                f"{lower:.4f} to {upper:.4f}",
            )


def full_trees():
    method = mqh.Lattice(12, full_tree=True)
    for name, problem in PROBLEMS.items():
        seconds, exact = timed(lambda p=problem: mqh.solve(p, method, seed=0), 1)
        bracket = mqh.solve(problem, mqh.Lattice(12), seed=0)
        values = (bracket.dual_value, exact.price, bracket.price)
        yield name, seconds, *(f"{value:.4f}" for value in values)


def replications():
    for market, payoff, maturity, standard in BERGMAN:
        seconds, found = timed(lambda m=market, p=payoff, t=maturity: mqh.replicate(m, p, t))
        solved = mqh.solve(mqh.Problem(market, [payoff], [1], maturity), seed=0)
        yield payoff, str(standard), f"{found.price:.5f}", seconds, f"{solved.price:.5f}"


def linear_errors():
    for steps in (50, mqh.Lattice().steps):
        worst, covered = 0.0, 0
        for seed, case in enumerate(CASES):
            result = mqh.solve(case.problem, mqh.Lattice(steps), seed=seed, samples=1024)
            worst = max(worst, abs(result.price - case.price) / max(case.price, 2))
            lower, upper = result.interval()
            covered += lower <= case.price <= upper
        yield steps, percent(worst, 1), f"{covered} of {len(CASES)}"


def main():
    columns = ["bracket on the lattice", "width", "stderr", "time-step error", "95% interval"]
    table(["rates 0.01 and 0.06", "steps", "seconds", *columns], brackets())
    table(["12 steps", "seconds", "lower bound", "full tree", "upper bound"], full_trees())
    table(["Bergman's case", "standard", "replicate", "seconds", "solve"], replications())
    columns = ["worst error over max(price, 2)", "95% intervals that hold the price"]
    table(["steps, linear reference problems", *columns], linear_errors())
