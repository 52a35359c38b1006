"""Measures the tables of docs/benchmarks.md again, and writes them into it.

usage: python benchmarks/page.py ['TABLE [ARGUMENT ...]' ...]      for example split_step 'accuracy lens-*'

A table follows a comment that names its command. With no arguments all are run, which takes some hours.
A row replaces the one with the same first cell, so part of a table can be measured alone.
"""

import re
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).parent
PAGE = HERE.parent / "docs" / "benchmarks.md"
TABLE = r"(?m)^<!-- measured by ({name}) -->\n((?:\|.*\n)*)"


def measured(name: str, arguments: list[str]) -> list[str]:
    command = ["-m", "gpumva", "benchmark"] if name == "benchmark" else [HERE / f"{name}.py", *arguments]
    output = subprocess.run([sys.executable, *command], stdout=subprocess.PIPE, text=True, check=True).stdout
    print(output, flush=True)
    return [re.sub(" +", " ", line) for line in output.splitlines() if line.startswith("|")]


def update(name: str, *arguments: str) -> None:
    pattern = TABLE.format(name=re.escape(name))
    if not re.search(pattern, PAGE.read_text()):
        raise SystemExit(f"{PAGE} has no table called {name}")
    new, text = measured(name, list(arguments)), PAGE.read_text()
    found = re.search(pattern, text)
    rows = {line.split("|")[1]: line for line in [*found[2].splitlines() * bool(arguments), *new]}
    PAGE.write_text(text[: found.start(2)] + "".join(f"{line}\n" for line in rows.values()) + text[found.end(2) :])


if __name__ == "__main__":
    for table in sys.argv[1:] or [name for name, _ in re.findall(TABLE.format(name=r"\w+"), PAGE.read_text())]:
        update(*table.split())
