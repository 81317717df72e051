"""SGA against POT and a NumPy Adam: seconds to a dual value within 1e-5 of the optimum."""

import time

import numpy as np
from ot.semidiscrete import solve_semidiscrete

import mqh_opt as mqh
from benchmarks.measure import table, timed
from tests.reference import CASES

ACCURACY = 1e-5
CAP = 2.0
BATCH = 256
GRID = np.linspace(-9, 9, 100_001)
DENSITY = np.exp(-(GRID**2) / 2) / np.exp(-(GRID**2) / 2).sum()


class Row:
    """One row of the paper's tables, without its levels of no mass, which no peer can use."""

    def __init__(self, case):
        masses = -np.diff(case.problem.probabilities, append=0)
        self.case, self.kept, self.masses = case, masses > 0, masses[masses > 0]
        self.spreads = case.group == "table 3"
        at_infinity = np.array([level(1e4) for level in case.problem.levels])[self.kept]
        self.terms = at_infinity if self.spreads else at_infinity - (1e4 - 100)
        self.grid = np.asfortranarray(self.costs(GRID))

    def costs(self, shock):
        call = np.maximum(100 * np.exp(0.08 + 0.2 * shock) - 100, 0)[:, None]
        levels = np.minimum(call, self.terms) if self.spreads else call + self.terms
        return levels * np.exp(-0.5 * shock - 0.125)[:, None]

    def reached(self, potentials):
        """Judge potentials by quadrature. No method is charged for this."""
        dual = DENSITY @ (self.grid - potentials).min(axis=1) + self.masses @ potentials
        return abs(dual - self.case.price) <= ACCURACY * abs(self.case.price)


def adam(row, seed):
    """The paper's Adam, mended, stopped the first time that it is seen within the accuracy."""
    rng, (zeta, mean, square) = np.random.default_rng(seed), np.zeros((3, len(row.masses)))
    seconds, step = 0.0, 0
    while seconds < CAP and not row.reached(zeta):
        start = time.perf_counter()
        for _ in range(max(step // 20, 20)):
            step += 1
            best = (row.costs(rng.standard_normal(BATCH)) - zeta).argmin(axis=1)
            gradient = row.masses - np.bincount(best, minlength=len(zeta)) / BATCH
            mean, square = 0.9 * mean + 0.1 * gradient, 0.999 * square + 0.001 * gradient**2
            move = mean / (1 - 0.9**step) / (np.sqrt(square / (1 - 0.999**step)) + 1e-8)
            zeta[1:] += 0.01 * move[1:]
        seconds += time.perf_counter() - start
    return min(seconds, CAP)


def pot(row, seed):
    """The shortest run, among doubling lengths and three step sizes, that ends within it."""
    iterations, seconds = 64, 0.0
    while seconds < CAP / 2:
        for factor in (0.3, 1, 10):
            rng, start = np.random.default_rng(seed), time.perf_counter()
            potentials = solve_semidiscrete(
                np.zeros((len(row.masses), 1)),
                lambda size, rng=rng: row.costs(rng.standard_normal(size)),
                row.masses,
                metric=lambda costs, _: costs,
                max_iter=iterations,
                batch_size=BATCH,
                lr0=factor * np.sqrt(len(row.masses) * BATCH),
                decreasing_reg=False,
            )
            seconds = time.perf_counter() - start
            if row.reached(potentials):
                return min(seconds, CAP)
        iterations *= 2
    return CAP


def ours(row, seed, samples):
    seconds, result = timed(
        lambda: mqh.solve(row.case.problem, mqh.SGA(), seed=seed, samples=samples), 3
    )
    if not row.reached(result.potentials[row.kept]):
        raise RuntimeError(f"SGA is not within {ACCURACY} on {row.case.problem}.")
    return seconds


def measure(seed, row):
    # The peers return potentials and no price. With two pricing samples, so does SGA, in effect.
    return ours(row, seed, 2), ours(row, seed, None), pot(row, seed), adam(row, seed)


def main():
    rows = [Row(case) for case in CASES if case.group.startswith("table")]
    # Where potentials of 0 are optimal the peers start at the answer, and there is no race.
    solved = [row for row in rows if row.reached(np.zeros(len(row.masses)))]
    rows = [row for row in rows if row not in solved]
    seconds = np.array([measure(seed, row) for seed, row in enumerate(rows)])
    groups = np.array([row.case.group for row in rows])

    def summary(name, part):
        ascent, whole, *peers = part.T
        cells = [name, len(part), 1000 * np.median(ascent), 1000 * np.median(whole)]
        for peer in peers:
            ratios = f"{np.median(peer / ascent):.0f} (least {min(peer / ascent):.0f})"
            cells += [ratios, np.median(peer / whole), int((peer >= CAP).sum())]
        return cells

    columns = ("/ ascent", "/ with pricing", "at cap")
    table(
        ["rows of", "rows", "ascent, ms", "with pricing, ms"]
        + [f"{peer} {column}" for peer in ("POT", "Adam") for column in columns],
        [summary(name, seconds[groups == name]) for name in dict.fromkeys(groups)]
        + [summary("all", seconds)],
    )
    print(f"Medians over rows. A peer that never gets there counts {CAP} s.")
    print(f"{len(solved)} rows are left out, since potentials of 0 already solve them.")
