"""Launches of kernels/acoustic.cu."""

import math

import numpy as np

from gpumva.backends.launcher import Launcher
from gpumva.backends.station_tables import StationTables
from gpumva.backends.tile_tables import UPDATES, odd, row_length, slots_of, spans_of
from gpumva.backends.time_steps import ROWS, STRIP, TILE, AcousticMedium, Patches, Scattering, Schedule
from gpumva.core import Array

_KERNEL = "acoustic_steps"
_NOTHING, _KEEP, _SCATTER, _CORRELATE = range(4)
_FILTERS = 4
# For one thread, by the number of axes: the steps that a block takes together, and its tasks along z and along y.
BLOCKS = {2: (4, 2, 1), 3: (4, 4, 16)}


class CompiledAcoustic:
    """As `ReferenceAcoustic`. Every array of cells is a volume, which has zeros round it."""

    def __init__(self, launcher: Launcher, medium: AcousticMedium) -> None:
        self.medium, self.shape, radius = medium, medium.courant.shape, len(medium.weights) - 1
        self.launcher = launcher.built_for(
            AXES=len(self.shape),
            RADIUS=radius,
            HAS_POTENTIAL=int(medium.potential is not None),
            FIELDS=medium.fields,
            RELAXATIONS=len(medium.relaxations),
        )
        (nz, *across, nx), xp = self.shape, launcher.xp
        ny, row = math.prod(across), row_length(nx)
        self._outer = nz + 2 * radius + 1, *(odd(count + radius) for count in across), row
        self._margins = radius, *(radius for _ in across), STRIP
        self.inner = tuple(slice(first, first + count) for first, count in zip(self._margins, self.shape, strict=True))
        volume = math.prod(self._outer)
        in_z = np.repeat(medium.layers[0][2].reshape(-1, ROWS).any(axis=1), ROWS)
        layer_y = medium.layers[1] if across else np.zeros((5, 1))
        planes, rows = int(in_z.sum()), np.count_nonzero(layer_y[2])
        strip = STRIP * math.ceil(np.count_nonzero(medium.layers[-1][2]) / 2 / STRIP)
        filters = _FILTERS * (nz * ny * 2 * strip + planes * ny * nx + nz * rows * nx)
        self.state_size = (2 + len(medium.relaxations)) * medium.fields * volume + filters
        courant = self.volumes(medium.courant)
        self.arguments = {
            **{"nz": nz, "ny": ny, "nx": nx, "row": row, "plane": math.prod(self._outer[1:]), "volume": volume},
            "origin": int(self.cell_of(*[0] * len(self.shape))),
            "is_mirrored": medium.is_mirrored,
            "weights": xp.asarray(medium.weights, np.float32),
            "courant": courant,
            "potential": courant if medium.potential is None else self.volumes(medium.potential),
            "loss": courant if medium.loss is None else self.volumes(medium.loss),
            "relaxations": xp.asarray(np.append(medium.relaxations, 0), np.float32),
            "layers": xp.asarray(np.hstack([medium.layers[0], layer_y, medium.layers[-1]]), np.float32),
            "slots": xp.asarray(np.r_[slots_of(in_z), slots_of(layer_y[2] > 0)], np.int32),
            **{"layer_planes": planes, "layer_rows": rows, "strip": strip, "state_size": self.state_size},
        }

    def cell_of(self, *places: np.ndarray | int) -> np.ndarray:
        return np.ravel_multi_index([at + first for at, first in zip(places, self._margins, strict=True)], self._outer)

    def zeros(self, *leading: int) -> Array:
        return self.launcher.zeros((*leading, *self._outer))

    def volumes(self, cells: Array) -> Array:
        volumes = self.zeros(*cells.shape[: -len(self.shape)])
        volumes[(..., *self.inner)] = self.launcher.xp.asarray(cells, np.float32)
        return volumes

    def cells(self, volumes: Array) -> Array:
        return volumes[(..., *self.inner)]

    def shots(
        self, sources: Patches, receivers: Patches, schedule: Schedule, stiffness: Array | None, threads: int
    ) -> "CompiledShots":
        return CompiledShots(self, sources, receivers, schedule, stiffness, threads)


class CompiledShots:
    """As `ReferenceShots`, in only those tiles that the schedule names."""

    def __init__(
        self,
        acoustic: CompiledAcoustic,
        sources: Patches,
        receivers: Patches,
        schedule: Schedule,
        stiffness: Array | None,
        threads: int,
    ) -> None:
        launcher, (nz, *across, nx) = acoustic.launcher, acoustic.shape
        self._acoustic, self._every, self._shots = acoustic, schedule.every, len(schedule.first)
        ny, groups = math.prod(across), nz // ROWS

        def task_of(shot: np.ndarray, z: np.ndarray, y: np.ndarray | int = 0) -> np.ndarray:
            return (shot * groups + z // ROWS) * ny + y

        tasks = self._shots * groups * ny
        self._stations = [
            StationTables(launcher, each, tasks, ROWS, task_of, acoustic.cell_of) for each in (sources, receivers)
        ]
        spans, self._kept = spans_of(schedule, launcher.lanes, nx)
        self.kept = self._kept * acoustic.medium.fields * TILE ** (len(across) + 1)
        together, block_z, block_y = (1, 1, 1) if launcher.is_gpu else BLOCKS[len(acoustic.shape)]
        self._workers = min(tasks, launcher.at_once(_KERNEL, nx)) if launcher.is_gpu else threads
        is_alone = self._workers == 1 and not launcher.is_gpu
        self._in_a_launch = math.ceil(UPDATES / (self._shots * nz * ny * nx)) if is_alone else 1
        self._arguments = acoustic.arguments | {
            **{"shots": self._shots, "every": self._every, "spans": launcher.xp.asarray(spans)},
            **{"together": together, "block_z": block_z, "block_y": block_y},
            "stiffness": acoustic.arguments["courant"] if stiffness is None else stiffness,
        }

    def at_rest(self) -> Array:
        return self._acoustic.launcher.zeros((self._shots, self._acoustic.state_size))

    def copy(self, state: Array) -> Array:
        copied = self.at_rest()
        copied[...] = state
        return copied

    def room_for(self, count: int) -> Array:
        return self._acoustic.launcher.empty((max(1, count),))

    def advance(
        self, state: Array, steps: range, signals: Array | None, records: Array | None, use: Scattering | None = None
    ) -> None:
        senders, listeners = self._stations[:: steps.step]
        arguments = self._arguments | senders.sending(signals) | listeners.listening(records)
        arguments |= {
            "state": state,
            "direction": steps.step,
            "first_kept": self._kept[min(steps) // self._every].astype(np.int32),
        }
        arguments |= {"use": _NOTHING, "snapshots": state, "change": state, "image": state, "lags": 0, "lag_shift": 0}
        if use:
            arguments |= {"use": _KEEP, "snapshots": use.snapshots}
        if use and use.change is not None:
            arguments |= {"use": _SCATTER, "change": use.change}
        if use and use.image is not None:
            arguments |= {"use": _CORRELATE, "image": use.image, "lags": use.image.shape[1], "lag_shift": use.lag_shift}
        launch, width = self._acoustic.launcher.launch, self._acoustic.shape[-1]
        for done in range(0, len(steps), self._in_a_launch):
            own = steps[done : done + self._in_a_launch]
            launch(_KERNEL, self._workers, 0, width, first_step=own[0], steps=len(own), **arguments)
