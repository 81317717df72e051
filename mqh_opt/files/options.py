"""How to read a file, and the names by which columns are known."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from mqh_opt.support import checks
from mqh_opt.support.checks import key
from mqh_solvers import Floats, InputError

MAX_BYTES = 4 << 30
# Each column costs time and memory of its own, however few the rows.
MAX_COLUMNS = 100_000
_THREAD_BYTES = 32 << 20

ROLES = {
    "scenario": ("scenario", "id", "trial"),
    "time": ("time", "timestep", "time step", "time_step", "step", "t", "period", "year", "month"),
    "deflator": ("deflator",),
    "weight": ("weight", "weights"),
}


def as_names(names: str | Sequence[str] | None, option: str) -> tuple[str, ...]:
    """Return an option that holds one name, several or none as a tuple."""
    many = () if names is None else several(names)
    if not all(isinstance(name, str) for name in many):
        raise TypeError(f"{option} takes names, as text, not {names!r}.")
    return tuple(map(str, many))


def several(values: Any) -> tuple[Any, ...]:
    """Return one value, or several, as a tuple."""
    many = isinstance(values, Iterable) and not isinstance(values, str)
    return tuple(values) if many else (values,)


def check_width(columns: int, origin: str) -> None:
    """Refuse a table with more columns than the limit."""
    if columns > MAX_COLUMNS:
        raise InputError(
            f"{origin} has {columns:,} columns, more than the limit of {MAX_COLUMNS:,}. Save it "
            "with a row per scenario."
        )


def check_memory(size: float, origin: str) -> None:
    """Fail now if so many bytes cannot be had. Arrow's threads would abort the interpreter."""
    try:
        np.empty(int(size) + (os.cpu_count() or 1) * _THREAD_BYTES, np.uint8)
    except MemoryError:
        raise MemoryError(f"{origin} is too large for this machine's memory.") from None


@dataclass(frozen=True, kw_only=True)
class Options:
    """The options that `read_scenarios` and `read_paths` share."""

    sheet: tuple[str, ...]
    header: int | None
    decimal: str | None
    encoding: str | None
    max_bytes: int
    scenario: str | None
    weight: str | None
    where: Mapping[str, Any]
    ignore: tuple[str, ...]
    summaries: tuple[object, ...] | None
    # Other columns that the user named. Like those of ROLES, they show which row is the header.
    named: tuple[object, ...]
    # Whether the tables hold paths, so that a header may be a row of times and look like data.
    paths: bool = False
    time: str | None = None
    times: Floats | None = None
    layout: str | None = None
    compound: object = None

    @classmethod
    def of(cls, arguments: Mapping[str, Any], **more: Any) -> Self:
        """Return those of a reader's arguments that are options."""
        given = {f.name: arguments[f.name] for f in fields(cls) if f.name in arguments} | more
        given["where"] = {} if given["where"] is None else given["where"]
        given["summaries"] = None if given["summaries"] is None else several(given["summaries"])
        return cls(**given)

    def __post_init__(self) -> None:
        checks.fields(self, max_bytes=checks.count, sheet=as_names, ignore=as_names)
        if self.header is not None:
            object.__setattr__(self, "header", checks.count(self.header, "header", 0))
        if not isinstance(self.where, Mapping):
            raise TypeError(f"where must be a dictionary like {{'year': 1}}, not {self.where!r}.")
        as_names(list(self.where), "where")
        if self.decimal is not None:
            checks.choice(self.decimal, "decimal", (".", ","))
        if self.encoding is not None:
            try:
                "0".encode(self.encoding)  # Also refuses codecs that are not for text.
            except LookupError:
                raise InputError(
                    f"encoding must name an encoding such as 'cp1250', not {self.encoding!r}."
                ) from None

    def knows(self, name: str) -> bool:
        """Whether a cell holds the name of a column that is looked for."""
        given = (*self.named, self.scenario, self.weight, self.time, *self.where, *self.ignore)
        named = (key(each) for each in given if isinstance(each, str))
        return key(name) in named or any(key(name) in usual for usual in ROLES.values())

    def check_size(self, size: float, subject: str) -> None:
        """Refuse a size past the limit. ``subject`` leads up to it: "x.gz expands to"."""
        if size > self.max_bytes:
            raise InputError(
                f"{subject} {size:,.0f} bytes, more than the size limit of {self.max_bytes:,}. "
                "If the memory is there, raise the limit with max_bytes=..."
            )
