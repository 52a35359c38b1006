"""The `gpumva` command."""

import argparse
import json
import logging
import signal
import sys
from collections.abc import Sequence

from tqdm import tqdm

from gpumva import commands
from gpumva._version import __version__
from gpumva.backends import NAMES
from gpumva.demo import run_demo
from gpumva.errors import InputError
from gpumva.info import describe
from gpumva.stopping import StopRequests

_UNITS = {"dt": "s", "t0": "s"} | dict.fromkeys(
    ("offset_min", "offset_max", "x_min", "x_max", "shot_spacing", "receiver_spacing"), "m"
)


class _Lines(logging.Handler):
    """Log lines on standard error, above the progress bar if there is one."""

    def emit(self, record: logging.LogRecord) -> None:
        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        tqdm.write(prefix + record.getMessage(), file=sys.stderr)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="gpumva", description="Automatic seismic migration velocity analysis.")
    parser.add_argument("--version", action="version", version=f"gpumva {__version__}")
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def add(name: str, summary: str, computes: bool = True, replaces: str = "") -> argparse.ArgumentParser:
        command = subparsers.add_parser(name, help=summary, description=summary)
        if computes:
            command.add_argument("--backend", choices=NAMES, default="auto", help="only auto falls back")
        if replaces:
            command.add_argument("config", metavar="CONFIG", help="a TOML file")
            command.add_argument("--overwrite", action="store_true", help=f"replace {replaces}")
        return command

    command = add("demo", "model a small survey, invert it and write the report")
    command.add_argument("directory", metavar="DIR", nargs="?", default="gpumva-demo", help="default: %(default)s")
    command = add("info", "say what a SEG-Y file holds, and what looks wrong with it", computes=False)
    command.add_argument("data", metavar="DATA")
    command.add_argument("--json", action="store_true", help="print JSON")
    add("model", "write synthetic SEG-Y for a velocity model", replaces="an existing data file")
    add("migrate", "make the image and gathers in the initial model", replaces="an earlier run")
    command = add("invert", "find the velocity model that flattens the gathers", replaces="an earlier run")
    command.add_argument("--resume", action="store_true", help="continue from the checkpoint, if there is one")
    return parser


def _print_info(path: str, as_json: bool) -> None:
    facts = describe(path)
    if as_json:
        print(json.dumps(facts, indent=2))
        return
    warnings = facts.pop("warnings")
    for name, value in facts.items():
        print(f"{name:<18}" + ("unknown" if value is None else f"{value} {_UNITS.get(name, '')}".strip()))
    for warning in warnings:
        print(f"warning: {warning}")


def _run(arguments: argparse.Namespace) -> None:
    if arguments.command == "info":
        _print_info(arguments.data, arguments.json)
    elif arguments.command == "demo":
        run_demo(arguments.directory, backend=arguments.backend)
    else:
        options = {name: value for name, value in vars(arguments).items() if name not in ("command", "config")}
        run = {"model": commands.run_model, "migrate": commands.run_migrate, "invert": commands.run_invert}
        run[arguments.command](arguments.config, **options)


def main(argv: Sequence[str] | None = None) -> int:
    """Returns the exit status: 0, 2 for bad input, 128 plus the number of a signal, or 1."""
    arguments = _parser().parse_args(argv)
    logger, handler = logging.getLogger("gpumva"), _Lines()
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        with StopRequests():
            _run(arguments)
    except InputError as error:
        return _fail(f"error: {error}", 2)
    except KeyboardInterrupt as interrupt:
        number = getattr(interrupt, "signal_number", signal.SIGINT)
        advice = "; continue from the last checkpoint with --resume" if arguments.command == "invert" else ""
        return _fail(f"stopped by {signal.Signals(number).name}{advice}", 128 + number)
    except MemoryError as error:
        return _fail(f"error: out of memory ({error}); narrow processing.band, or raise migration.spacing", 1)
    except OSError as error:
        return _fail(f"error: {error}", 1)
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
    return 0


def _fail(message: str, status: int) -> int:
    print(f"gpumva: {message}", file=sys.stderr)
    return status
