"""One known data set, written in every layout, orientation and labelling.

Read without help, a file gives the true price, or a message that names the option for one of the
traps that it holds. Read with those options, it gives the true price and no warning.
"""

import random
import warnings

import numpy as np
import pandas as pd
import pytest

import mqh_opt as mqh
from tests.files.samples import delimited, saved, workbook

SIZE, YEARS, SHARE = 30, 4, 0.8
TIMES = np.arange(YEARS + 1)
_noise = np.random.default_rng(1).normal(size=(SIZE, YEARS + 1)) * (TIMES > 0)
EQUITY = np.exp(0.04 * TIMES + 0.2 * _noise.cumsum(axis=1)).round(6)
DEFLATOR = np.exp(-0.04 * TIMES - 0.2 * _noise.cumsum(axis=1) + 0.02 * _noise[::-1]).round(6)
WEIGHTS = np.random.default_rng(2).uniform(0.01, 0.06, SIZE).round(6)
PUT = (1.2 - EQUITY[:, -1]).clip(0).round(6)

LAYOUTS = ["levels", "wide", "times-down", "long", "stacked", "melted"]
LABELS = [
    list(range(1, SIZE + 1)),
    list(range(SIZE)),
    list(range(1010, 1010 + 10 * SIZE, 10)),
    [f"S{n}" for n in range(SIZE)],
    [f"Pfad {n:03}" for n in range(SIZE)],
    [first + second for first in "bcdfgh" for second in "aeiou"],
]
# Each way to write the times, and what it calls the last.
CLOCKS = [
    (TIMES.tolist(), YEARS),
    ((TIMES / 4).tolist(), 1),
    ([f"Jahr {t}" for t in TIMES], YEARS),
    ((2025 + TIMES).tolist(), 2025 + YEARS),
    ([f"{2025 + t}-12-31" for t in TIMES], YEARS),
]
SPARE = {
    "Nr.": lambda row: row + 1,
    "Währung": lambda row: "EUR",
    "remarque": lambda row: ["vu", "à voir", "bon"][row**2 % 7 % 3],
}


def true_price(weights):
    """Neyman and Pearson: cover the cheapest scenarios, the last of them in part."""
    costs, masses = DEFLATOR[:, -1] * PUT, weights / weights.sum()
    order = costs.argsort()
    return costs[order] @ np.diff(masses[order].cumsum().clip(max=SHARE), prepend=0)


class Writer:
    """Draws a way to write the data. `traps` holds the options that say what is unusual in it."""

    def __init__(self, layout, seed):
        self.layout, self.random, self.traps = layout, random.Random(f"{layout} {seed}"), {}
        pick = self.random.choice
        self.labels, self.weights = pick(LABELS), np.ones(SIZE)
        self.label = self.name("scenario", ["scenario", "Trial"], ["Szenario", "番号"])
        self.deflator = self.name("deflator", ["deflator"], ["SDF", "割引"])
        self.columns = {}
        if layout != "times-down" and self.maybe():
            self.weights = WEIGHTS
            self.columns[self.name("weight", ["weight"], ["Gewicht", "p"])] = WEIGHTS
        self.equity, self.discount, self.put = EQUITY, DEFLATOR, PUT
        if self.maybe():
            self.add_summary(pick([np.sum, np.mean]), pick([0, SIZE]))
        self.times, self.horizon = pick(CLOCKS)
        self.spare = pick(list(SPARE)) if self.maybe() else None
        self.tables = getattr(self, layout.replace("-", "_"))()

    def maybe(self):
        return self.random.random() < 0.35

    def name(self, option, usual, foreign):
        if self.maybe():
            self.traps[option] = self.random.choice(foreign)
        return self.traps.get(option) or self.random.choice(usual)

    def add_summary(self, statistic, place):
        def added(values):
            return np.insert(values, place, statistic(values, axis=0).round(6), axis=0)

        self.equity, self.discount, self.put = map(added, (EQUITY, DEFLATOR, PUT))
        self.columns = {name: added(values) for name, values in self.columns.items()}
        label = self.random.choice(["Total", "Moyenne", "合計", 99999])
        self.labels = [*self.labels[:place], label, *self.labels[place:]]
        self.traps["summaries"] = [label]

    def frame(self, columns, **more):
        return pd.DataFrame({self.label: self.labels, **more, **self.columns, **columns})

    def variables(self):
        return {"equity": self.equity, self.deflator: self.discount}.items()

    def levels(self):
        amounts = {self.deflator: self.discount[:, -1], "floor": 0, "guarantee": self.put}
        table = self.frame(amounts)
        if self.maybe():
            table = pd.concat([table.assign(guarantee=0, année=0), table.assign(année=YEARS)])
            self.traps["where"] = {"année": YEARS}
        elif "summaries" not in self.traps and self.maybe():
            table = table.drop(columns=self.label)
            self.traps.pop("scenario", None)
        return {"table": table}

    def wide(self):
        return {k: self.frame(dict(zip(self.times, v.T, strict=True))) for k, v in self.variables()}

    def times_down(self):
        self.traps.pop("scenario", None)
        self.traps["layout"] = "times-down"
        corner = {
            self.random.choice(["Time", "Datum", "" if self.spare is None else "t"]): self.times
        }
        return {
            name: pd.DataFrame(corner | dict(zip(self.labels, values, strict=True)))
            for name, values in self.variables()
        }

    def stacked(self):
        tables = [
            self.frame(dict(zip(self.times, values.T, strict=True)), classe=name)
            for name, values in self.variables()
        ]
        return {"esg": self.in_some_order(tables)}

    def long(self):
        self.time = self.name("time", ["time", "Year"], ["Jahr", "時点"])
        tables = [
            self.frame({k: v[:, n] for k, v in self.variables()}, **{self.time: time})
            for n, time in enumerate(self.times)
        ]
        return {"esg": self.in_some_order(tables)}

    def melted(self):
        table = self.long()["esg"]
        return {"esg": table.melt([self.label, self.time, *self.columns], var_name="Größe")}

    def in_some_order(self, tables):
        table = pd.concat(tables)
        return table.sort_index(kind="stable") if self.maybe() else table

    def sources(self, folder):
        kind = self.random.choice([",", ";", "\t", " ", "xlsx", "frame"])
        last = self.maybe()
        sources = {}
        for name, table in self.tables.items():
            table = table.reset_index(drop=True)
            if self.spare:
                cells = list(map(SPARE[self.spare], table.index))
                table.insert(table.shape[1] if last else 0, self.spare, cells)
                self.traps["ignore"] = self.spare
            rows = [list(table.columns), *table.astype(object).to_numpy().tolist()]
            if kind != "frame":
                contents = workbook(s=rows) if kind == "xlsx" else delimited(rows, kind)
                table = saved(folder, contents, name)
            sources[name] = table
        return sources

    def price(self, sources, **options):
        if self.layout == "levels":
            named = ["floor", "guarantee"] if self.random.random() < 0.5 else None
            problem = mqh.read_scenarios(sources["table"], [1, SHARE], levels=named, **options)
        else:
            paths = mqh.read_paths(sources, prices="equity", **options)
            problem = paths.problem([0, mqh.Put(1.2)], [1, SHARE], self.horizon)
        return mqh.solve(problem).price


def check(layout, seed, folder):
    writer = Writer(layout, seed)
    sources, expected = writer.sources(folder), pytest.approx(true_price(writer.weights))
    with warnings.catch_warnings(action="error"):
        assert writer.price(sources, **writer.traps) == expected, writer.traps
        try:
            assert writer.price(sources) == expected, writer.traps
        except (mqh.InputError, UserWarning) as doubt:
            message = str(doubt)
        else:
            return
    columns = [name for name in map(writer.traps.get, ("ignore", "weight")) if name]
    causes = [*(f" {option}=" for option in writer.traps), *(f"{name}'" for name in columns)]
    assert any(cause in message for cause in causes), (writer.traps, message)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_file_gives_the_true_price_or_names_its_trap(layout, tmp_path):
    for seed in range(40):
        check(layout, seed, tmp_path)
