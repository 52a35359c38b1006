"""A family of 120 seeded surveys, each inverted by `auto` from its SEG-Y file alone. Defaults are chosen on it.

usage: python benchmarks/family.py [--report] [--set KEY=VALUE ...] [--against CHECKOUT] [--list] [PATTERN ...]
       python benchmarks/family.py --record

Only the tuning part is run and shown, unless you ask for --report. The rest is the odd seeds, and the earths with
faults or channels: do not look at those while you choose a default.

A pattern is a seed, or kinds such as 'salt' or '*-sea,elastic', all of which a survey must have. --list shows the
kinds of each survey, and runs nothing. Surveys and runs are kept in benchmarks/out/family, and are not repeated until
their source changes. Two run at a time, on one core each. A crash or a refusal counts as an infinite error.

--set gives keys of the config, as in --set 'band=[4, 20]' --set method=awemva, and --against names another checkout.
Each survey is then inverted that way too, and compared with the defaults of this checkout.
--record runs all the surveys, stores their figures in family.json, and writes the manual's tables.

Three figures with slashes are the median, the 90th percentile and the worst. "Unwarned" counts the runs that are over
3 % wrong with no warning, apart from any about their headers.
"""

import argparse
import fnmatch
import json
import os
import tomllib
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

from accuracy import commit
from family.design import SEEDS, Design
from family.pictures import write_page
from family.runs import ROOT, Trial, measure
from family.summary import by_kind, by_part, comparison, in_full, in_words
from page import markdown, write_table
from stopwatch import build_kernels

RECORD = Path(__file__).with_name("family.json")


def _key(text: str) -> tuple[str, object]:
    """The value is TOML, or a bare word. The name of the key's table may be left out."""
    key, has_value, value = text.partition("=")
    if not has_value:
        raise argparse.ArgumentTypeError(f"write {text} as KEY=VALUE")
    try:
        return key.strip().rpartition(".")[2], tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return key.strip().rpartition(".")[2], value.strip()


def _checkout(text: str) -> Path:
    if not Path(text, "gpumva", "__init__.py").exists():
        raise argparse.ArgumentTypeError(f"{text} is no checkout of gpumva")
    return Path(text).resolve()


def _chosen(patterns: list[str], report: bool) -> list[int]:
    def matches(design: Design, pattern: str) -> bool:
        return all(fnmatch.filter([str(design.seed), *design.kinds], word) for word in pattern.split(","))

    designs = [design for design in map(Design, SEEDS) if report or design.is_for_tuning]
    for pattern in patterns:
        if not any(matches(design, pattern) for design in designs):
            part = "" if report else " of the tuning part"
            raise SystemExit(f"no survey{part} matches {pattern}; --report --list shows them all")
    return [design.seed for design in designs if any(matches(design, pattern) for pattern in patterns or ["*"])]


def _measured(seeds: list[int], trials: list[Trial]) -> list[list[dict]]:
    """The rows of each trial."""
    os.environ.update(GPUMVA_THREADS="1", OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    for checkout in {trial.checkout for trial in trials}:
        build_kernels(checkout)
    found = []
    with ProcessPoolExecutor(min(2, len(os.sched_getaffinity(0))), get_context("spawn")) as pool:
        for seed, rows in zip(seeds, pool.map(partial(measure, trials=trials), seeds), strict=True):
            print(f"{seed}: {' '.join(rows[0]['kinds'])}", *map(in_words, rows), sep="\n    ", flush=True)
            found.append(rows)
    return [list(rows) for rows in zip(*found, strict=True)]


def _record(rows: list[dict], measured_at: str) -> None:
    lines = ",\n".join(map(json.dumps, rows))
    RECORD.write_text(f'{{"commit": {json.dumps(measured_at)}, "surveys": [\n{lines}\n]}}\n')
    write_table("family --record", markdown(by_part(rows)))
    write_table("family --record, by kind", markdown(by_kind(rows)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("patterns", nargs="*")
    parser.add_argument("--report", action="store_true")
    parser.add_argument("--record", action="store_true")
    parser.add_argument("--list", action="store_true")
    parser.add_argument("--set", type=_key, action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--against", type=_checkout, default=ROOT, metavar="CHECKOUT")
    options = parser.parse_args()
    trials = [Trial.of(ROOT, {})]
    if options.set or options.against != ROOT:
        trials.append(Trial.of(options.against, dict(options.set)))
    if options.record and (options.patterns or trials[1:]):
        parser.error("--record takes every survey with the defaults, so it goes with no pattern, --set or --against")
    seeds, measured_at = _chosen(options.patterns, options.report or options.record), commit(ROOT)
    if options.list:
        for design in map(Design, seeds):
            print(design.seed, "(tuning)" if design.is_for_tuning else "(reporting)", *design.kinds)
        return

    defaults, *others = passes = _measured(seeds, trials)
    for trial, rows in zip(trials, passes, strict=True):
        print(f"\n{trial.name}: {write_page(trial.folder, trial.name, rows)}", *markdown(in_full(rows)), sep="\n")
    for rows in others:
        print(f"\n{trials[1].name} against the defaults: {comparison(defaults, rows)}")
    if options.record:
        _record(defaults, measured_at)


if __name__ == "__main__":
    main()
