"""The stages that check the kernels. As a script, it is what compute-sanitizer runs."""

import shutil
import subprocess
import sys
import time
from pathlib import Path
from xml.etree import ElementTree

import gpumva
from acceptance.node import Node
from gpumva.diagnostics.selftest import comparisons

ROOT = Path(__file__).resolve().parents[2]
TOOLS = "memcheck", "racecheck", "initcheck", "synccheck"


def selftest(node: Node) -> None:
    """The check before a first run, and the rest of `gpumva selftest`."""
    backend = gpumva.get_backend("cuda", verify=False)
    node.figures({"device": backend.description, "properties": backend.kernels.launcher.properties()})
    started = time.perf_counter()
    checks = gpumva.selftest(backend)
    for check in checks:
        if not check.passed:
            node.check(check.name, False, check.outcome)
    node.check("every check of the selftest", all(check.passed for check in checks), f"{len(checks)} checks")
    compiled = time.perf_counter()
    with node.trying("auto takes the GPU"):
        node.check("auto takes the GPU", (name := gpumva.get_backend("auto").name) == "cuda", name)
    node.figures({"selftest_seconds": compiled - started, "first_run_seconds": time.perf_counter() - compiled})


def device_tests(node: Node) -> None:
    """The tests that need a device."""
    results = node.folder / "tests.xml"
    results.unlink(missing_ok=True)
    chosen = ["-n0", "-k", "encoding or bit_for_bit"] if node.rehearsal else ["-n4"]
    subprocess.run(node.python("pytest", "-m", "device", f"--junitxml={results}", *chosen), cwd=ROOT, check=False)
    cases = list(ElementTree.parse(results).iter("testcase"))
    faults = [(case, each) for case in cases for each in case if each.tag in ("failure", "error", "skipped")]
    for case, fault in faults:
        node.check(case.attrib["name"], False, f"{fault.tag}: {fault.get('message', '')[:500]}")
    node.check("every test that needs a device", bool(cases) and not faults, f"{len(cases)} tests")


def sanitizer(node: Node) -> None:
    """Each tool of compute-sanitizer, on every kernel's comparison with NumPy."""
    program = shutil.which("compute-sanitizer") or shutil.which("/usr/local/cuda/bin/compute-sanitizer")
    if not (program or node.rehearsal):
        node.check("compute-sanitizer is there", False, "put it on the PATH; it comes with the CUDA toolkit")
        return
    processes = {}
    for tool in ["the address sanitizer"] if node.rehearsal else TOOLS:
        checked = [] if node.rehearsal else [program, "--tool", tool, "--error-exitcode", "3", "--print-limit", "20"]
        with (log := node.folder / f"{tool}.log").open("w") as output:
            process = subprocess.Popen([*checked, *node.python(__name__)], stdout=output, stderr=output)
        processes[tool] = process, log
    for tool, (process, log) in processes.items():
        node.check(f"{tool} finds nothing", process.wait() == 0, log.read_text()[-2000:])


if __name__ == "__main__":
    device = gpumva.get_backend("cuda", verify=False)
    device.xp.cuda.set_allocator(None)  # or an index beyond an array would still lie within CuPy's pool
    failed = [str(check) for check in comparisons(device) if not check.passed]
    sys.exit("\n".join(failed) or 0)
