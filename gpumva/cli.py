"""The `gpumva` command."""

import argparse
import json
import logging
import signal
import sys
from collections.abc import Sequence

from tqdm import tqdm

from gpumva._version import __version__
from gpumva.backends import NAMES, Backend, get_backend
from gpumva.diagnostics.info import describe, starter_config
from gpumva.diagnostics.selftest import selftest
from gpumva.diagnostics.throughput import as_table, benchmark
from gpumva.errors import InputError
from gpumva.runtime.machine import reuse_freed_memory
from gpumva.runtime.ranks import Communicator, launched_communicator
from gpumva.runtime.stopping import StopRequests
from gpumva.workflow.commands import from_config
from gpumva.workflow.commands.demo import run_demo
from gpumva.workflow.commands.iteration_times import iteration_times

_LENGTHS = ("offset_min", "offset_max", "x_min", "x_max", "y_min", "y_max", "shot_spacing", "receiver_spacing")
_KEYWORDS = ("memory", "image_only", "resume", "overwrite")  # the flags that go to a command's function as they are
_DRY_RUN_KEYWORDS = ("memory", "image_only", "ranks", "gpus")
_UNITS = {
    "dt": "s",
    "t0": "s",
    "map_angle": "degrees",
    "azimuths": "% of the far offsets, by degrees from x",
} | dict.fromkeys(_LENGTHS, "m")


class _Lines(logging.Handler):
    """Log lines on standard error, above the progress bar if there is one."""

    def __init__(self) -> None:
        super().__init__()
        self._warned: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if record.levelno < logging.WARNING:
            tqdm.write(message, file=sys.stderr)
        elif message not in self._warned:  # each method of a sequence would repeat it
            self._warned.add(message)
            tqdm.write(f"warning: {message}", file=sys.stderr)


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
    command = add("info", "say what the data hold, and what looks wrong with them", computes=False)
    command.add_argument("--json", action="store_true", help="print JSON")
    command.add_argument(
        "data", metavar="DATA", nargs="+", help="the files of one line; or a config, to check its model too"
    )
    command = add("init", "print a commented config that suits the data", computes=False)
    command.add_argument("data", metavar="DATA", nargs="+", help="SEG-Y, Seismic Unix, SEG-2 or RSF files of one line")
    command = add("model", "write synthetic SEG-Y for a velocity model", replaces="an existing data file")
    command.add_argument("--memory", metavar="SIZE", help="the budget, such as 8GiB")
    command = add("process", "write the traces as an inversion sees them, and a report", replaces="earlier ones")
    command.add_argument("--memory", metavar="SIZE", help="the budget, such as 8GiB")
    migrate = add("migrate", "make the image and gathers in the initial model", replaces="an earlier run")
    migrate.add_argument("--image-only", action="store_true", help="make no gathers, which takes less time")
    invert = add("invert", "find the velocity model that flattens the gathers", replaces="an earlier run")
    invert.add_argument("--resume", action="store_true", help="continue from the checkpoint, if there is one")
    for command in (migrate, invert):
        command.add_argument("--memory", metavar="SIZE", help="the budget of each rank, such as 8GiB")
        command.add_argument("--dry-run", action="store_true", help="print the plan, memory and time, and stop")
        command.add_argument("--ranks", type=int, metavar="N", help="with --dry-run: plan for N ranks like this one")
        command.add_argument("--gpus", type=int, metavar="N", help="with --dry-run: plan for N GPUs of --memory each")
    command = add("benchmark", "measure the operators on this machine")
    command.add_argument("--json", action="store_true", help="print JSON, with an iteration of each method too")
    add("selftest", "check this machine's back end: dot tests, gradient tests and agreement with NumPy")
    return parser


def _print_info(path: list[str], as_json: bool) -> None:
    is_config = len(path) == 1 and path[0].lower().endswith(".toml")
    facts = from_config.describe_config(path[0]) if is_config else describe(path)
    if as_json:
        print(json.dumps(facts, indent=2))
        return
    warnings = facts.pop("warnings")
    print(*facts.pop("readings"), sep="\n")
    for name, value in facts.items():
        print(f"{name:<18}" + ("unknown" if value is None else f"{value} {_UNITS.get(name, '')}".strip()))
    for warning in warnings:
        print(f"warning: {warning}")


def _compute(arguments: argparse.Namespace, backend: Backend) -> int:
    name = arguments.command
    options = {key: value for key, value in vars(arguments).items() if key in _KEYWORDS}
    options["backend"] = backend
    if name == "demo":
        run_demo(arguments.directory, backend=backend)
    elif name == "model":
        from_config.run_model(arguments.config, **options)
    elif name == "process":
        from_config.run_process(arguments.config, **options)
    elif name == "selftest":
        checks = selftest(backend)
        print(*checks, f"{sum(check.passed for check in checks)} of {len(checks)} checks passed", sep="\n")
        return int(not all(check.passed for check in checks))
    elif name == "benchmark":
        figures = benchmark(backend)
        logging.getLogger("gpumva").setLevel(logging.ERROR)  # the timed runs are to say nothing
        print(json.dumps(figures | iteration_times(backend), indent=2) if arguments.json else as_table(figures))
    elif arguments.dry_run:
        options = {key: value for key, value in vars(arguments).items() if key in _DRY_RUN_KEYWORDS}
        estimate = from_config.run_estimate(arguments.config, migration=name == "migrate", backend=backend, **options)
        if backend.communicator.rank == 0:
            print(estimate)
    elif arguments.ranks is not None or arguments.gpus is not None:
        raise InputError("--ranks and --gpus are for --dry-run; start the ranks of a run with mpiexec or srun")
    elif name == "migrate":
        from_config.run_migrate(arguments.config, **options)
    else:
        from_config.run_invert(arguments.config, **options)
    return 0


def _run(arguments: argparse.Namespace, comm: object) -> int:
    if arguments.command == "info":
        _print_info(arguments.data, arguments.json)
        return 0
    if arguments.command == "init":
        print(starter_config(arguments.data), end="")
        return 0
    with Communicator(comm).guarded():  # one rank may lack the back end
        return _compute(arguments, get_backend(arguments.backend, comm=comm, verify=arguments.command != "selftest"))


def main(argv: Sequence[str] | None = None) -> int:
    """Returns the exit status: 0, 2 for bad input, 128 plus the number of a signal, or 1."""
    arguments = _parser().parse_args(argv)
    reuse_freed_memory()
    logger, handler = logging.getLogger("gpumva"), _Lines()
    level, is_root = logger.level, True
    handler.setLevel(logging.ERROR if arguments.command == "info" else logging.NOTSET)  # its facts say it all
    logger.addHandler(handler)
    try:
        comm = launched_communicator() if arguments.command in ("invert", "migrate") else None
        is_root = comm is None or comm.rank == 0  # the other ranks print only if they fail alone
        logger.setLevel(logging.INFO if is_root else logging.CRITICAL)
        with StopRequests():
            return _run(arguments, comm)
    except InputError as error:
        message, status = f"error: {error}", 2
    except KeyboardInterrupt as interrupt:
        number = getattr(interrupt, "signal_number", signal.SIGINT)
        advice = "; continue from the last checkpoint with --resume" if arguments.command == "invert" else ""
        message, status = f"stopped by {signal.Signals(number).name}{advice}", 128 + number
    except MemoryError as error:
        message, status = f"error: out of memory ({error}); lower resources.memory, or raise migration.spacing", 1
    except OSError as error:
        message, status = f"error: {error}", 1
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
    if is_root:
        print(f"gpumva: {message}", file=sys.stderr)
    return status
