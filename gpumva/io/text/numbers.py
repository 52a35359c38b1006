"""Numbers in text, with decimal points or commas, and with thousands grouped."""

import re
from collections.abc import Collection
from pathlib import Path

from gpumva.errors import InputError

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([ed][+-]?\d+)?", re.ASCII)
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\{other}\d*)?") for mark, other in (",.", ".,")}
_GAPS = "[ '\u2019\ufffd]"  # between thousands. The last is the hard space of a legacy code page
_SPACED = re.compile(rf"[+-]?[1-9]\d{{0,2}}({_GAPS}\d{{3}})+([.,]\d*)?")


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell.replace(",", ".").lower()))


class Numbers:
    """Reads the numbers of one file, whose `cells` show whether it has decimal points or decimal commas."""

    def __init__(self, path: Path, cells: Collection[str]) -> None:
        self._path = path
        commas = [
            cell for cell in cells if "," in cell and _NUMBER.fullmatch(re.sub(f"[.,]|{_GAPS}", "", cell).lower())
        ]
        self._decimal: str | None = "."
        if any(not _GROUPED[","].fullmatch(cell) for cell in commas):
            self._decimal = ","
        elif commas and not any("." in cell and not _GROUPED["."].fullmatch(cell) for cell in cells):
            self._decimal = None

    def read(self, cell: str, line: int) -> float:
        plain = re.sub(_GAPS, "", cell) if _SPACED.fullmatch(cell) else cell.lower()
        if "," in plain and self._decimal is None:
            raise InputError(
                f"{self._path}, line {line}: the comma in {cell} may mark thousands or decimals; write 1234.5"
            )
        grouping = "." if self._decimal == "," else ","
        if grouping in plain:
            plain = plain.replace(grouping, "") if _GROUPED[grouping].fullmatch(plain) else "mixed"
        if not _NUMBER.fullmatch(plain := plain.replace(",", ".")):
            raise InputError(f"{self._path}, line {line}: {cell[:40]!r} is missing or not a number; write it as 1234.5")
        return float(plain.replace("d", "e"))
