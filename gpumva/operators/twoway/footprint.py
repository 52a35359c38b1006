"""The memory that shots take."""

import math
from typing import NamedTuple

from gpumva.backends.time_steps import PATCH, TILE
from gpumva.core import Axis
from gpumva.operators.twoway.acoustic import Acoustic

_PATCH_BYTES = 72  # for each cell of a station's patch: its weights, and the kernel's tables of them
_TILE_BYTES, _ROW_BYTES = 3, 64  # for each tile and each row of tiles in each period, while the spans are worked out


def station_bytes(steps: Axis, time: Axis, axes: int, number: int) -> int:
    """For its signals and its patch, if a `number` takes so many."""
    return number * (2 * steps.count + 4 * time.count) + _PATCH_BYTES * PATCH**axes


class Footprint(NamedTuple):
    """In bytes. All but the first are for each shot that is under way."""

    shared: float
    working: float  # all but the snapshots and the saved states
    least: float  # with as few of those as take each step at most twice
    most: float  # with every snapshot

    @classmethod
    def of(cls, propagator: Acoustic, traces: int, every: int, panels: int) -> "Footprint":
        """For a shot of so many `traces`. If its image has any `panels`, it needs a snapshot in `every` steps."""
        medium, periods = propagator.medium, math.ceil(propagator.steps.count / every)
        cells, number = medium.courant, medium.courant.itemsize
        volume, state = number * propagator.kernel.zeros().size, number * medium.state_size
        stiffness = 2 * volume if medium.fields == 2 else 0

        stations = (traces + 1) * (2 if propagator.surface == "ghosts" else 1)
        station = station_bytes(propagator.steps, propagator.time, cells.ndim, number)
        tiles = cells.size / TILE**cells.ndim
        schedule = periods * tiles * (_TILE_BYTES + _ROW_BYTES * TILE / cells.shape[-1])
        working = state + volume + stiffness + schedule + stations * station
        if not panels:
            return cls(propagator.bytes_held, working, working, working)

        snapshot = medium.fields * cells.nbytes
        working += state + (panels + 1) * volume  # a second wavefield, the image, and what the caller makes of it
        snapshots = periods * snapshot
        in_segments = 2 * math.sqrt(snapshots * state) + snapshot
        shared = propagator.bytes_held + (panels + 2) * volume  # the sum of the images, or the change that scatters
        return cls(shared, working, working + min(snapshots, in_segments), working + snapshots)
