"""Madagascar's RSF: a header of key=value, and the values after it or in a file beside it."""

import math
import os
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpumva.errors import InputError
from gpumva.io.text import file_size

_TYPES = {"native_float": "=f4", "native_double": "=f8", "native_int": "=i4", "native_short": "=i2"}
_TYPES |= {name.replace("native", "xdr"): kind.replace("=", ">") for name, kind in _TYPES.items()}
_END = b"\x0c\x0c\x04"  # of a header that the values follow


class RsfAxis(NamedTuple):
    size: int
    first: float
    step: float  # 0 if it is not stated
    label: str
    unit: str

    @property
    def values(self) -> np.ndarray:
        return self.first + self.step * np.arange(self.size)


class Rsf(NamedTuple):
    keys: dict[str, str]
    axes: list[RsfAxis]  # nine, the fastest first
    kind: str
    binary: Path
    start: int  # bytes before the values

    def values(self, first: int, count: int) -> np.ndarray:
        return np.fromfile(self.binary, self.kind, count, offset=self.start + first * int(self.kind[2]))


def beside(path: Path, name: str) -> Path:
    """A file that the header at `path` names. The two may have been moved together."""
    places = path.parent / name, path.parent / Path(name).name
    return next((place for place in places if os.path.exists(place)), Path(name))  # noqa: PTH110, for any name


def open_rsf(path: Path) -> Rsf:
    file_size(path, "the RSF header")
    with path.open("rb") as stream:
        header, marker, _ = stream.read(2**20).partition(_END)
    pairs = re.findall(r"""(\w+)=(?:"([^"]*)"|'([^']*)'|(\S+))""", header.decode(errors="replace").replace("\0", " "))
    keys = {name: "".join(value) for name, *value in pairs}  # the last of each counts

    def axis(n: int) -> RsfAxis:
        first, step = (float(keys.get(f"{key}{n}", 0)) for key in "od")
        size = int(keys["n1"] if n == 1 else keys.get(f"n{n}", 1))
        if size < 1 or not math.isfinite(first + step):
            raise ValueError(f"axis {n}")
        return RsfAxis(size, first, step, keys.get(f"label{n}", ""), keys.get(f"unit{n}", ""))

    try:
        axes, kind = [axis(n) for n in range(1, 10)], _TYPES[keys.get("data_format", "native_float")]
    except (KeyError, ValueError) as error:
        raise InputError(
            f"{path}: not the RSF header of real binary values ({error}); write it with sfdd form=native"
        ) from error
    binary, start = (path, len(header + marker)) if marker else (beside(path, keys.get("in", "stdin")), 0)
    count = math.prod(each.size for each in axes)
    if file_size(binary, f"the values of {path.name}") < start + count * int(kind[2]):
        raise InputError(f"{binary}: truncated, since it should hold {count} values; copy it again")
    return Rsf(keys, axes, kind, binary, start)
