"""Parses the command line, and turns errors into short messages and exit statuses."""

import argparse
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import NoReturn

from dune_quasilinear_vem._base.text import printable
from dune_quasilinear_vem._base.version import VERSION

_FAILED, _MISTAKE, _INTERRUPTED = 1, 2, 130


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(_MISTAKE, f"error: {message}; see `{self.prog} --help`\n")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="quasilinear-vem",
        description="Adaptive virtual elements for -div(mu(x, |grad u|) grad u) = f.",
    )
    parser.add_argument("--version", action="version", version=VERSION)
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)

    paper = command("paper", "make the runs and figures of Congreve and Hodson's paper")
    paper.add_argument("--quick", action="store_true", help="stop at 1,500 unknowns, not 10,000")
    paper.add_argument("--problem", type=int, choices=(1, 2, 3), help="only this problem")
    paper.add_argument("--mesh", choices=("quads", "voronoi"), help="only this first mesh")
    paper.add_argument("--order", type=int, metavar="L", help="only this order (default: 1 to 3)")
    paper.add_argument("--jobs", type=int, metavar="N", help="processes (default: one a core)")
    paper.add_argument(
        "--out",
        type=Path,
        metavar="DIR",
        default=Path("results"),
        help="the folder for tables and figures (default: results)",
    )

    solve = command("solve", "run a case file, or a FEMM model")
    solve.add_argument("case", type=Path, metavar="CASE", help="a .toml, .fem or .ans file")
    solve.add_argument(
        "--accuracy", type=float, metavar="A", help="the relative bound (a model's default: 1e-3)"
    )
    for name in ("torque", "force"):
        solve.add_argument(
            f"--{name}",
            action="append",
            default=[],
            metavar="GROUP",
            help=f"also give the {name} on a model's group, by its number, or on a region",
        )
    solve.add_argument(
        "--out", type=Path, metavar="DIR", help="the output folder (default: CASE-results)"
    )
    earlier = solve.add_mutually_exclusive_group()
    earlier.add_argument("--resume", action="store_true", help="go on from the last saved level")
    earlier.add_argument("--overwrite", action="store_true", help="replace an earlier run")

    doctor = command("doctor", "check the compiler, the versions and the compile cache")
    doctor.add_argument(
        "--compile", action="store_true", help="also compile what is missing, and try a solve"
    )
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    options = _parser().parse_args(arguments)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # messages have Greek letters, and terminals may not
            stream.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: print(
            "warning:", printable(str(message)), file=sys.stderr
        )
        try:
            return _run(options)
        except KeyboardInterrupt as error:
            return _fail(options, error, "interrupted", _INTERRUPTED)
        except ImportError as error:
            return _fail(options, error, f"{error}; run `quasilinear-vem doctor`", _FAILED)


def _run(options: argparse.Namespace) -> int:
    command = import_module(f"{__package__}.{options.command}")
    if options.command == "doctor":  # it must work where the imports below do not
        return int(command.run(options))
    from concurrent.futures import BrokenExecutor

    from dune_quasilinear_vem._base.errors import ConvergenceError, InputError, SetupError

    try:
        return int(command.run(options))
    except InputError as error:
        return _fail(options, error, str(error), _MISTAKE)
    except (ConvergenceError, SetupError, BrokenExecutor) as error:
        return _fail(options, error, str(error), _FAILED)
    except MemoryError as error:
        return _fail(options, error, f"out of memory. {error}".strip(), _FAILED)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        return _fail(options, error, f"{place}{error.strerror or error}", _FAILED)


def _fail(options: argparse.Namespace, error: BaseException, message: str, status: int) -> int:
    print(f"error: {printable(message)}", file=sys.stderr)
    if options.command == "solve" and getattr(error, "levels_saved", 0):
        print("The levels shown above are saved; --resume goes on from there.", file=sys.stderr)
    return status
