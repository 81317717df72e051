"""The `mqh` command: a thin layer over `read_scenarios`, `solve` and `compare`."""

import argparse
import csv
import io
import json
import os
import re
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

import mqh_opt as mqh
from mqh_opt.files import export
from mqh_solvers import InputError, SolverError

_DISAGREEMENT, _BAD_INPUT, _SOLVER_FAILED = 1, 2, 3
# What a shell reports of a program that SIGINT or SIGPIPE ended.
_INTERRUPTED, _PIPE_CLOSED = 130, 141

_METHODS = {"flow": "NetworkFlow", "primal": "PrimalLP", "dual": "DualLP", "sga": "SGA"}
_METHOD_HELP = "flow, primal, dual or sga; primal and dual take a solver, as in dual:SCS"


def _probabilities(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"expected numbers with decimal points between commas, as in 1,0.95,0.8, not {text!r}"
        ) from None


def _names(text: str) -> list[str]:
    return next(csv.reader([" ".join(text.splitlines())], skipinitialspace=True))


# The keywords of read_scenarios: placeholder, type and help.
_READING: dict[str, tuple[str, Any, str]] = {
    "levels": ("A,B,...", _names, "the levels' columns, lowest first (default: all the others)"),
    "deflator": ("NAME", str, "the deflator's column (default: deflator)"),
    "weight": ("NAME", str, "the weights' column (default: weight)"),
    "scenario": ("NAME", str, "the labels' column (default: scenario, id or trial)"),
    "sheet": ("NAME", str, "the worksheet, if several hold numbers"),
    "header": ("LINE", int, "the line of the column names, or 0 if there are none"),
    "decimal": ("MARK", str, "the decimal mark, . or , if the numbers do not tell"),
    "encoding": ("NAME", str, "of text that is not Unicode or Windows-1252"),
    "max_bytes": ("SIZE", float, "the size limit, also once unpacked (default: 4 GiB)"),
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(_BAD_INPUT, f"mqh: {message}. See {self.prog} --help.\n")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="mqh",
        description="Price a file of scenarios under multiple quantile constraints.",
        epilog="Exit status: 0 success, 1 the methods disagree, 2 bad input, 3 a solver failed.",
    )
    commands = parser.add_subparsers(required=True, metavar="{solve,compare}")
    solve = _command(commands, "solve", "Find the least wealth that meets every level's chance.")
    solve.add_argument("-m", "--method", help=f"{_METHOD_HELP} (default: flow)")
    solve.add_argument("-o", "--output", metavar="FILE", help="write each scenario's level as CSV")
    solve.set_defaults(run=_solve)
    compare = _command(commands, "compare", "Solve by several methods, and check that they agree.")
    compare.add_argument(
        "-m",
        "--method",
        "--methods",
        type=_names,
        action="extend",
        metavar="A,B,...",
        help=f"{_METHOD_HELP} (default: all that apply)",
    )
    compare.set_defaults(run=_compare)
    return parser


def _command(commands: Any, name: str, purpose: str) -> argparse.ArgumentParser:
    """Add a command with the arguments that both have."""
    command: argparse.ArgumentParser = commands.add_parser(name, help=purpose, description=purpose)
    command.add_argument(
        "file", metavar="FILE", help="a row per scenario: CSV, TSV (also .gz), xlsx, Parquet or NPZ"
    )
    command.add_argument(
        "-p",
        "--probabilities",
        required=True,
        type=_probabilities,
        metavar="1,Q2,...",
        help="the chance with which each level must be met, as in 1,0.95,0.8",
    )
    command.add_argument("--json", action="store_true", help="print JSON in place of a table")
    command.add_argument("--seed", type=int, help="repeats a run of sga")
    reading = command.add_argument_group("reading the file")
    for keyword, (metavar, kind, text) in _READING.items():
        reading.add_argument(_flag(keyword), metavar=metavar, type=kind, help=text)
    return command


def _flag(keyword: str) -> str:
    return "--" + keyword.replace("_", "-")


def _method(text: str) -> mqh.Method:
    name, colon, solver = text.partition(":")
    name = name.strip().lower()
    if name not in _METHODS or (colon and name not in ("primal", "dual")):
        raise InputError(f"{text!r} is no method. Choose {_METHOD_HELP}.")
    method: mqh.Method = getattr(mqh, _METHODS[name])(**({"solver": solver} if colon else {}))
    return method


def _read(arguments: argparse.Namespace) -> mqh.ScenarioProblem:
    given = {k: value for k in _READING if (value := getattr(arguments, k)) is not None}
    return mqh.read_scenarios(arguments.file, arguments.probabilities, **given)


def _solve(arguments: argparse.Namespace) -> int:
    method = None if arguments.method is None else _method(arguments.method)
    target = None if arguments.output is None else export.target(arguments.output, arguments.file)
    problem = _read(arguments)
    result = mqh.solve(problem, method, seed=arguments.seed)
    if target is not None:
        if result.plan is None:
            raise InputError(
                f"{result.method.name} gives no scenario a level. For --output, use --method flow."
            )
        if split := export.write_levels(problem, result.plan, target):
            print(
                f"mqh: in {arguments.output}, {split:,} of {len(result.plan):,} scenarios are "
                "split between levels. Each is listed at the highest, beside its shares.",
                file=sys.stderr,
            )
    _show(result, arguments.json)
    return 0


def _compare(arguments: argparse.Namespace) -> int:
    methods = None if arguments.method is None else list(map(_method, arguments.method))
    report = mqh.compare(_read(arguments), methods, seed=arguments.seed)
    _show(report, arguments.json)
    return 0 if report.agree else _DISAGREEMENT


def _show(outcome: Any, as_json: bool) -> None:
    print(json.dumps(outcome.to_dict(), indent=2) if as_json else outcome, flush=True)


def _fail(message: object, status: int) -> int:
    """Print a message of the library's, with its keywords turned into options."""
    keywords = rf"(?<=with |. or )({'|'.join(_READING)})="
    print("mqh:", re.sub(keywords, lambda m: f"{_flag(m[1])} ", str(message)), file=sys.stderr)
    return status


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    arguments = _parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A terminal may lack a level's letters.
    try:
        return int(arguments.run(arguments))
    except BrokenPipeError:
        # Python flushes once more as it exits, and would complain again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _PIPE_CLOSED
    except OSError as error:
        return _fail(
            f"{error.filename}: {error.strerror}." if error.filename else error, _BAD_INPUT
        )
    except (InputError, ModuleNotFoundError) as error:
        return _fail(error, _BAD_INPUT)
    except MemoryError:
        return _fail(f"{arguments.file} is too large for this machine's memory.", _BAD_INPUT)
    except SolverError as error:
        return _fail(error, _SOLVER_FAILED)
    except KeyboardInterrupt:
        return _INTERRUPTED
