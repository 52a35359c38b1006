"""Launches of kernels/elastic.cu."""

import math

import numpy as np

from gpumva.backends.launcher import Launcher
from gpumva.backends.station_tables import StationTables
from gpumva.backends.tile_tables import UPDATES, slots_of, spans_of
from gpumva.backends.time_steps import CHANNELS, ROWS, STRIP, ElasticMedium, Patches, Schedule
from gpumva.core import Array

_KERNEL = "elastic_steps"
_TOGETHER = 4  # halves of a step through which one thread takes a task


def _surface_tables(medium: ElasticMedium) -> tuple[np.ndarray, np.ndarray]:
    """The kernel's `surface_blocks` and `surface_weights`."""
    nz, nx = medium.coefficients.shape[1:]
    numbers = np.full((nz // ROWS, nx // STRIP), -1)
    if medium.surface is None:
        return numbers, np.zeros(1)
    derivatives, taps, rows, columns = medium.surface.shape
    surface = np.broadcast_to(medium.surface, (derivatives, taps, rows, max(columns, STRIP)))
    blocks = surface.reshape(derivatives, taps, rows // ROWS, ROWS, -1, STRIP).transpose(2, 4, 3, 0, 1, 5)
    differs = (np.abs(blocks - medium.weights[:, None].astype(blocks.dtype)) > 1e-6).any(axis=(2, 3, 4, 5))
    numbers[: rows // ROWS] = slots_of(differs.ravel()).reshape(differs.shape)
    return numbers, blocks[differs]


class CompiledElastic:
    """As `ReferenceElastic`, in only those tiles that the schedule names."""

    def __init__(self, launcher: Launcher, medium: ElasticMedium) -> None:
        self._radius = radius = len(medium.weights) // 2
        self._launcher = launcher.built_for(
            RADIUS=radius, HAS_SURFACE=int(medium.surface is not None), RELAXATIONS=len(medium.relaxations)
        )
        self._shape = nz, nx = medium.coefficients.shape[1:]
        self._row = row = STRIP * (nx // STRIP + 1 | 1)  # an odd number of cache lines
        xp, rows = launcher.xp, nz + 2 * radius + 1 | 1

        def volumes(cells: np.ndarray) -> Array:
            found = launcher.zeros((len(cells), rows, row))
            found[:, radius : radius + nz, STRIP : STRIP + nx] = xp.asarray(cells, np.float32)
            return found

        in_layer = np.repeat(medium.layers[0][:, 2].reshape(2, -1, ROWS).any(axis=(0, 2)), ROWS)
        filters = 4 * (nz * 2 * STRIP + int(in_layer.sum()) * nx)
        self._state_size = (5 + 3 * len(medium.relaxations)) * rows * row + filters
        coefficients, (blocks, weights) = volumes(medium.coefficients), _surface_tables(medium)
        self._arguments = {
            **{"nz": nz, "nx": nx, "row": row, "origin": radius * row + STRIP, "volume": rows * row},
            "weights": xp.asarray(medium.weights, np.float32),
            "medium": coefficients,
            "loss": coefficients if medium.loss is None else volumes(medium.loss),
            "relaxations": xp.asarray(np.append(medium.relaxations, 0), np.float32),
            "layers": xp.asarray(np.concatenate(medium.layers, axis=-1).ravel(), np.float32),
            "slots": xp.asarray(slots_of(in_layer), np.int32),
            "surface_blocks": xp.asarray(blocks, np.int32),
            "surface_weights": xp.asarray(weights.ravel(), np.float32),
            "state_size": self._state_size,
        }

    def _tables(self, patches: Patches, shots: int) -> StationTables:
        groups = self._shape[0] // ROWS

        def task_of(shot: np.ndarray, z: np.ndarray) -> np.ndarray:
            return shot * groups + z // ROWS

        def cell_of(z: np.ndarray, x: np.ndarray) -> np.ndarray:
            return (z + self._radius) * self._row + x + STRIP

        return StationTables(self._launcher, patches, shots * len(CHANNELS) * groups, ROWS, task_of, cell_of)

    def records(
        self, senders: Patches, listeners: Patches, schedule: Schedule, steps: range, signals: Array, threads: int
    ) -> Array:
        launcher, shots, (nz, nx) = self._launcher, len(schedule.first), self._shape
        records = launcher.zeros((schedule.steps, len(listeners.shot)))
        arguments = self._arguments | self._tables(senders, shots).sending(signals)
        arguments |= self._tables(listeners, shots).listening(records)
        arguments |= {
            **{"shots": shots, "first_step": steps[0], "direction": steps.step, "together": _TOGETHER},
            **{"every": schedule.every, "spans": launcher.xp.asarray(spans_of(schedule, launcher.lanes, nx)[0])},
            "state": launcher.zeros((shots, self._state_size)),
        }
        workers = min(shots * nz // ROWS, launcher.at_once(_KERNEL, ROWS * nx)) if launcher.is_gpu else threads
        is_alone = workers == 1 and not launcher.is_gpu
        in_a_launch = math.ceil(UPDATES / (2 * shots * nz * nx)) if is_alone else 1
        for first in range(0, 2 * len(steps), in_a_launch):
            halves = min(in_a_launch, 2 * len(steps) - first)
            launcher.launch(_KERNEL, workers, 0, ROWS * nx, first_half=first, halves=halves, **arguments)
        return records
