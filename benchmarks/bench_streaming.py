"""Samples too large to hold: time, peak memory, Ctrl-C, and what a pass sends to workers."""

import os
import pickle
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import mqh_opt as mqh
from benchmarks.measure import agree, isolated, peak_mib, table, timed
from tests.reference import CASES, SPREADS, SPREADS_PRICE

TIED = next(case for case in CASES if "equal" in case.group)
PROBLEMS = {
    "call spreads": (SPREADS, SPREADS_PRICE),
    "P&L": (CASES[1].problem, CASES[1].price),
    "drift equal to rate": (TIED.problem, TIED.price),
}


def solved(name, size):
    problem, price = PROBLEMS[name]
    seconds, result = timed(lambda: mqh.solve(problem, samples=size, seed=0), 1)
    agree(price, result.price, 1e-5)
    return f"NetworkFlow, {name}", f"{size:.0e}", seconds, round(peak_mib()), result.gap


def ascended(draws):
    def never_finish():
        try:
            mqh.solve(SPREADS, mqh.SGA("adam", step=1e-12, max_draws=draws), seed=0)
        except mqh.SolverError as error:
            return error.upper - error.lower

    seconds, gap = timed(never_finish, 1)
    return "SGA, kept from finishing", f"{draws:.0e}", seconds, round(peak_mib()), gap


def seconds_to_stop(method):
    sent = []

    def interrupt():
        sent.append(time.perf_counter())
        os.kill(os.getpid(), signal.SIGINT)

    signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Timer(3, interrupt).start()
    try:
        mqh.solve(SPREADS, method, samples=10**9, seed=0)
    except KeyboardInterrupt:
        return method.name, time.perf_counter() - sent[0]


class Meter(ThreadPoolExecutor):
    """Counts the bytes that a cluster would carry for each kind of task."""

    def __init__(self):
        super().__init__(1)
        self.traffic = {}

    def submit(self, task):
        def measured():
            result = task()
            totals = self.traffic.setdefault(task.task.func.__name__.strip("_"), [0, 0, 0])
            for place, amount in enumerate([1, len(pickle.dumps(task)), len(pickle.dumps(result))]):
                totals[place] += amount
            return result

        return super().submit(measured)


def main():
    table(
        ["solve", "scenarios", "seconds", "peak MiB", "gap"],
        [isolated(solved, name, 10**8) for name in PROBLEMS]
        + [isolated(ascended, draws) for draws in (10**6, 10**8)],
    )
    methods = (mqh.NetworkFlow(), mqh.SGA())
    table(
        ["method", "seconds from Ctrl-C to stop"], (isolated(seconds_to_stop, m) for m in methods)
    )
    with Meter() as meter:
        mqh.solve(CASES[1].problem, samples=10**8, seed=0, executor=meter)
    table(
        ["pass over 1e8 P&L scenarios", "tasks", "MB to workers", "MB back"],
        [
            (name, tasks, out / 1e6, back / 1e6)
            for name, (tasks, out, back) in meter.traffic.items()
        ],
    )
