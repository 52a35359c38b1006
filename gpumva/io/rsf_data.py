"""Prestack traces from RSF: a cube with labelled axes, or traces with the file of headers that sfsegyread writes."""

import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gpumva.errors import InputError
from gpumva.io.data_file import DataFile, full_columns
from gpumva.io.options import AXES, DataOptions
from gpumva.io.rsf import Rsf, beside, open_rsf
from gpumva.io.traces import check_size
from gpumva.io.units import LENGTHS, TIMES, unit_name

_BLOCK = 2**20  # samples
_LABELS = {"offset": "(full )?offsets?", "half-offset": "half ?offsets?", "receiver": "receivers?|[gr]x|x[gr]|group"}
_LABELS |= {"shot": "shots?|sources?|sx|xs", "midpoint": "mid ?points?|c[md]p"}
# Each kind of position as a sum of the source's and the receiver's.
_SUMS = dict(zip(AXES, ((-1, 1), (-0.5, 0.5), (0, 1), (1, 0), (0.5, 0.5)), strict=True))
_HEADERS = {"cdp": 5, "id": 7, "offset": 11, "receiver_elevation": 12, "source_elevation": 13, "source_depth": 14}
_HEADERS |= {"elevation_scalar": 19, "scalar": 20, "source_x": 21, "source_y": 22, "receiver_x": 23, "receiver_y": 24}
_HEADERS |= {"code": 25, "static": 32, "record": 2, "channel": 3, "source_point": 4}


def _meaning(label: str) -> str | None:
    words = re.sub(r"[\s_-]+", " ", label.lower()).strip()
    return next((name for name, word in _LABELS.items() if re.fullmatch(f"({word})( x| position)?", words)), None)


def _from_axes(rsf: Rsf, meanings: Sequence[str | None], options: DataOptions) -> dict[str, Any]:
    axes = rsf.axes[1:3]
    sums = np.array([_SUMS.get(meaning or "", (0, 0)) for meaning in meanings])
    if any(axis.size > 1 for axis in rsf.axes[3:]):
        raise InputError("it has over three axes, and a line has time and two more; window it, or give data.geometry")
    if not np.linalg.det(sums):
        raise InputError(
            f"no geometry: the labels {axes[0].label!r} and {axes[1].label!r} of axes 2 and 3 do not place the traces; "
            'say what they are, as in data.axes = ["offset", "shot"], or give a table in data.geometry'
        )
    positions = []
    for number, axis in enumerate(axes, 2):
        if not (unit := options.metres or LENGTHS.get(unit_name(axis.unit) or "")):
            raise InputError(
                f'the unit of axis {number} is {axis.unit or "not stated"}; set data.units = "metres" or "km"'
            )
        if axis.size > 1 and not axis.step:
            raise InputError(f"no geometry: the header has no d{number}; add it, or give a table in data.geometry")
        positions.append(unit * axis.values)
    source_x, receiver_x = np.linalg.solve(sums, np.reshape(np.meshgrid(*positions), (2, -1))).round(6)
    return {"source_x": source_x, "receiver_x": receiver_x, "unit": 1}


def _from_headers(path: Path, count: int) -> dict[str, Any]:
    rsf = open_rsf(path)
    keys = rsf.axes[0].size
    if math.prod(axis.size for axis in rsf.axes[1:]) != count or keys <= max(_HEADERS.values()):
        raise InputError(f"{path} does not hold the SEG-Y headers of these {count} traces; give data.geometry")
    table = rsf.values(0, count * keys).reshape(count, keys)
    return {name: table[:, index] for name, index in _HEADERS.items()}


def rsf_data(path: Path, options: DataOptions) -> DataFile:
    rsf = open_rsf(path)
    time, count = rsf.axes[0], math.prod(axis.size for axis in rsf.axes[1:])
    check_size(path, count, time.size)
    unit = unit_name(time.unit)
    if (unit != "" and unit not in TIMES) or time.label.lower() in ("z", "depth") or _meaning(time.label):
        raise InputError(f"{path}: its first axis is {time.label!r} in {time.unit!r}, and must be time; transpose it")

    def blocks(run: slice = slice(None)) -> Iterator[tuple[slice, np.ndarray]]:
        size, (start, end, _) = max(1, _BLOCK // time.size), run.indices(count)
        for first in range(start, end, size):
            block = slice(first, min(first + size, end))
            yield block, rsf.values(first * time.size, (block.stop - first) * time.size).reshape(-1, time.size)

    seconds, fault = TIMES[unit or "s"], ""
    known: dict[str, Any] = {"start": seconds * time.first, "interval": seconds * time.step, "samples": time.size}
    known |= {"live": np.concatenate([traces.any(axis=1) for _, traces in blocks()])}
    known["unit"] = options.metres or 1
    meanings = options.axes or [_meaning(axis.label) for axis in rsf.axes[1:3]]
    headers = None if all(meanings) or "head" not in rsf.keys else beside(path, rsf.keys["head"])
    try:
        known |= _from_headers(headers, count) if headers else _from_axes(rsf, meanings, options)
    except InputError as error:
        fault = str(error)
    second, third = (meaning or "traces" for meaning in meanings)
    layout = f"the headers of {headers.name}" if headers else f"axes of time, {second} and {third}"
    return DataFile(path, f"RSF with {layout}", full_columns(count, **known), blocks, no_geometry=fault)
