"""68 Black-Scholes problems whose prices are known to 1e-8, from quadrature or a closed form."""

import json
from pathlib import Path
from typing import NamedTuple

import pytest

import mqh_opt as mqh

PAPER_MARKET = mqh.BlackScholes(spot=100, drift=0.1, volatility=0.2, rate=0.0)
SPREADS = mqh.Problem(
    PAPER_MARKET, [mqh.CallSpread(100, 110), mqh.CallSpread(100, 130), mqh.Call(100)], [1, 0.8, 0.2]
)


class Case(NamedTuple):
    group: str
    problem: mqh.Problem
    price: float


def _level(kind, plus=0, **terms):
    if kind == "zero":
        return plus
    kinds = {
        "call": mqh.Call,
        "put": mqh.Put,
        "call_spread": mqh.CallSpread,
        "digital": mqh.Digital,
    }
    return kinds[kind](**terms) + plus


def _case(row):
    market = dict(row["market"])
    maturity = market.pop("maturity")
    levels = [_level(**level) for level in row["levels"]]
    problem = mqh.Problem(mqh.BlackScholes(**market), levels, row["probabilities"], maturity)
    return Case(row["group"], problem, row["price"])


CASES = [
    _case(row)
    for row in json.loads((Path(__file__).parent / "data" / "reference-prices.json").read_text())
]
SPREADS_PRICE = next(
    case.price
    for case in CASES
    if case.group == "table 3" and case.problem.probabilities.tolist() == [1, 0.8, 0.2]
)
every_case = pytest.mark.parametrize(
    "case", CASES, ids=[f"{n}-{case.group}" for n, case in enumerate(CASES)]
)
