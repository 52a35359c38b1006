"""The acceptance of a GPU node: is the cuda back end right there, and how fast is it?

usage: python benchmarks/gpu.py [STAGE ...] [--data FILE] [--report FILE] [--rehearse]

It needs the dependencies with the `test` and `benchmarks` extras, but not gpumva installed. Each stage runs in its own
process for eight minutes at most, and a failure stops no other. Every finding goes into the report at once. A later
call adds its stages to that report, if the source is the same. Its key `passed` is true once all these have held:

- selftest, tests and sanitizer: the tests pass on the device, and compute-sanitizer finds nothing.
- speed: the wave kernels agree with plain CuPy loops.
- methods, methods-3d, given, raw-line, 3d, long-data, long-cuda and long-cpu: whole inversions agree with the CPU
  within 0.2 %.
- resume: a killed run resumes bit for bit.

The report also has targets of speed for an H100, which do not count for `passed`. One is that large runs be ten times
as fast as on all the node's cores. --rehearse runs tiny cases with no GPU.
"""

import argparse
import json
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
sys.path[1:1] = [str(ROOT), str(ROOT / "tests")]

from acceptance.node import Node, stand_in  # noqa: E402
from acceptance.report import Report, device_name  # noqa: E402
from acceptance.stages import STAGES  # noqa: E402

LIMIT = 470  # seconds for a stage


def _options() -> argparse.Namespace:
    listed = "\n".join(f"  {name:<15}{stage.work.__doc__.splitlines()[0]}" for name, stage in STAGES.items())
    parser = argparse.ArgumentParser(
        description=__doc__.partition("\n")[0],
        epilog=f"stages:\n{listed}",
        formatter_class=argparse.RawTextHelpFormatter,
    )
    parser.add_argument("stages", nargs="*", metavar="STAGE", help="by default, all")
    parser.add_argument("--data", type=lambda path: Path(path).resolve(), help="a SEG-Y file for the stage `given`")
    parser.add_argument("--report", type=Path, help="by default, benchmarks/gpu/DEVICE.json")
    parser.add_argument("--work", type=Path, default=ROOT / "benchmarks" / "out" / "gpu", help="for surveys and logs")
    parser.add_argument("--rehearse", action="store_true", help="with no GPU, on tiny cases and the tests' stand-ins")
    parser.add_argument("--inside", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if unknown := set(options.stages) - set(STAGES):
        parser.error(f"there is no stage {', '.join(sorted(unknown))}; choose from {', '.join(STAGES)}")
    if options.data and not options.data.is_file():
        parser.error(f"{options.data} is not a file")
    options.work = options.work.resolve() / ("rehearsal" if options.rehearse else "device")
    return options


def run_stage(name: str, report: Report, log: Path, command: list[str], environment: dict[str, str]) -> None:
    """A stage that crashes or hangs keeps what it has found, and gains a failed check."""
    report.begin(name)
    started = time.perf_counter()
    with log.open("w") as output:
        process = subprocess.Popen(command, stdout=output, stderr=output, env=environment, start_new_session=True)
        try:
            fault = process.wait(LIMIT) and f"exit status {process.returncode}: {log.read_text()[-1500:]}"
        except subprocess.TimeoutExpired:
            fault = f"it was stopped after {LIMIT} s"
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
    if fault:
        report.check(name, "the stage runs to its end", False, fault)
    report.end(name, time.perf_counter() - started)


def main() -> int:
    options = _options()
    if options.inside:
        (name,) = options.stages
        node = Node(name, Report(options.report), options.work, options.data, options.rehearse)
        STAGES[name].work(node)
        return 0
    options.work.mkdir(parents=True, exist_ok=True)
    usual = options.work / "report.json" if options.rehearse else ROOT / "benchmarks" / "gpu" / f"{device_name()}.json"
    report = Report((options.report or usual).resolve())
    needed = [name for name in STAGES if name != "given" or options.data]
    report.open(needed, options.rehearse)
    paths = [*map(str, (ROOT, ROOT / "tests", ROOT / "benchmarks")), *filter(None, [os.environ.get("PYTHONPATH")])]
    for name in options.stages or needed:
        launcher, environment = stand_in(STAGES[name].stand_in if options.rehearse else "")
        environment["PYTHONPATH"] = os.pathsep.join(paths)
        flags = [name, "--inside", "--report", report.path, "--work", options.work.parent]
        flags += ["--data", options.data] if options.data else []
        flags += ["--rehearse"] if options.rehearse else []
        run_stage(name, report, options.work / f"{name}.log", [*launcher, "gpu", *map(str, flags)], environment)
        print(report.summary(name), flush=True)
    found = json.loads(report.path.read_text())
    print(f"{'passed' if found['passed'] else 'not passed'}; still to run: {', '.join(found['to_run']) or 'nothing'}")
    print(f"the report is {report.path}, and the logs are in {options.work}")
    return int(not all(found["stages"][name]["passed"] for name in options.stages or needed))


if __name__ == "__main__":
    sys.exit(main())
