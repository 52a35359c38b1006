"""Measures the tables of the manual again, and writes them into it.

usage: python benchmarks/page.py [TABLE ...]      for example split_step, or 'cuda_counts sweeps'

A table follows a comment that names its script and any arguments. With no arguments all are run, apart from those
with --record, whose scripts write their own.
"""

import re
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

HERE = Path(__file__).parent
PAGES = sorted((HERE.parent / "docs").glob("*.md"))
TABLE = r"(?m)^<!-- measured by ({name}) -->\n((?:\|.*\n)*)"


def markdown(rows: Sequence[Sequence]) -> list[str]:
    """The lines of a table whose first row is its heading."""
    heading, *body = (f"| {' | '.join(map(str, row))} |" for row in rows)
    return [heading, "|---" * len(rows[0]) + "|", *body]


def measured(name: str) -> list[str]:
    script, *arguments = name.split()
    command = [HERE / f"{script}.py", *arguments]
    output = subprocess.run([sys.executable, *command], stdout=subprocess.PIPE, text=True, check=True).stdout
    print(output, flush=True)
    return [re.sub(" +", " ", line) for line in output.splitlines() if line.startswith("|")]


def write_table(name: str, rows: list[str]) -> None:
    for page in PAGES:
        text = page.read_text()
        if found := re.search(TABLE.format(name=re.escape(name)), text):
            page.write_text(text[: found.start(2)] + "".join(f"{row}\n" for row in rows) + text[found.end(2) :])
            return
    raise SystemExit(f"the manual has no table that is measured by {name}")


if __name__ == "__main__":
    tables = [name for page in PAGES for name, _ in re.findall(TABLE.format(name=r"[\w ]+"), page.read_text())]
    if unknown := set(sys.argv[1:]) - set(tables):
        raise SystemExit(f"the manual has no table called {', '.join(unknown)}; it has {', '.join(tables)}")
    for table in sys.argv[1:] or tables:
        write_table(table, measured(table))
