"""Launches of kernels/elastic.cu."""

import math

import numpy as np

from gpumva.backends.launcher import Launcher
from gpumva.backends.station_tables import StationTables
from gpumva.backends.tile_tables import UPDATES, odd, row_length, slots_of, spans_of
from gpumva.backends.time_steps import CHANNELS, ROWS, STRIP, ElasticMedium, Patches, Schedule
from gpumva.core import Array

_KERNEL = "elastic_steps"


def _zone_tables(medium: ElasticMedium) -> tuple[np.ndarray, np.ndarray]:
    """The kernel's `zone_blocks` and `zone_weights`."""
    nz, nx = medium.coefficients.shape[1:]
    numbers, tables = np.full((nz // ROWS, nx // STRIP), -1), []
    for zone in medium.zones:
        derivatives, taps, rows, columns = zone.weights.shape
        weights = np.broadcast_to(zone.weights, (derivatives, taps, rows, max(columns, STRIP)))
        blocks = weights.reshape(derivatives, taps, rows // ROWS, ROWS, -1, STRIP).transpose(2, 4, 3, 0, 1, 5)
        differs = np.array([(np.abs(row - medium.weights[:, None]) > 1e-6).any(axis=(1, 2, 3, 4)) for row in blocks])
        own = numbers.max() + np.cumsum(differs).reshape(differs.shape)
        numbers[zone.rows.start // ROWS : zone.rows.stop // ROWS] = np.where(differs, own, -1)
        tables.append(blocks[differs].ravel())
    return numbers, np.concatenate([*tables, np.zeros(1, np.float32)])


class CompiledElastic:
    """As `ReferenceElastic`, in only those tiles that the schedule names."""

    def __init__(self, launcher: Launcher, medium: ElasticMedium) -> None:
        self._radius = radius = len(medium.weights) // 2
        self._launcher = launcher.built_for(
            RADIUS=radius, HAS_ZONES=int(bool(medium.zones)), RELAXATIONS=len(medium.relaxations)
        )
        self._shape = nz, nx = medium.coefficients.shape[1:]
        self._row = row = row_length(nx)
        xp, rows = launcher.xp, odd(nz + 2 * radius + 1)

        def volumes(cells: np.ndarray) -> Array:
            found = launcher.zeros((len(cells), rows, row))
            found[:, radius : radius + nz, STRIP : STRIP + nx] = xp.asarray(cells, np.float32)
            return found

        in_layer = np.repeat(medium.layers[0][:, 2].reshape(2, -1, ROWS).any(axis=(0, 2)), ROWS)
        filters = 4 * (nz * 2 * medium.strip + int(in_layer.sum()) * nx)
        self._state_size = (5 + 3 * len(medium.relaxations)) * rows * row + filters
        coefficients, (blocks, weights) = volumes(medium.coefficients), _zone_tables(medium)
        self._arguments = {
            **{"nz": nz, "nx": nx, "row": row, "origin": radius * row + STRIP, "volume": rows * row},
            "weights": xp.asarray(medium.weights, np.float32),
            "medium": coefficients,
            "loss": coefficients if medium.loss is None else volumes(medium.loss),
            "relaxations": xp.asarray(np.append(medium.relaxations, 0), np.float32),
            "layers": xp.asarray(np.concatenate(medium.layers, axis=-1).ravel(), np.float32),
            "slots": xp.asarray(slots_of(in_layer), np.int32),
            "zone_blocks": xp.asarray(blocks, np.int32),
            "zone_weights": xp.asarray(weights, np.float32),
            "strip": medium.strip,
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
            **{"shots": shots, "first_step": steps[0], "direction": steps.step},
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
