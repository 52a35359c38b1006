"""The kernels through a launcher: allocates, shares out the work, and sums the workers' results."""

import copy
import math
from dataclasses import replace
from functools import cache, lru_cache, partial
from types import ModuleType
from typing import Any

import numpy as np

from gpumva.backends.base import (
    Codebook,
    Condition,
    ImagingCondition,
    Pairing,
    PhaseShifts,
    ResidualShift,
    Slabs,
    SparseRows,
    Trial,
)
from gpumva.backends.compiled_acoustic import CompiledAcoustic
from gpumva.backends.compiled_beams import CompiledBeams
from gpumva.backends.compiled_elastic import CompiledElastic
from gpumva.backends.compiled_planes import PlaneSweeps
from gpumva.backends.compiled_rays import CompiledRays
from gpumva.backends.compiled_scans import CompiledScans
from gpumva.backends.compiled_time import CompiledTime
from gpumva.backends.fft_plan import GPU_INNER, cpu_plan, gpu_line_plan, gpu_order
from gpumva.backends.launcher import ELEMENTS, Launcher
from gpumva.backends.reference_phases import phase_table
from gpumva.backends.time_steps import AcousticMedium, ElasticMedium
from gpumva.core import Array
from gpumva.runtime.logs import logger

log = logger(__name__)

_CPU_STEPPER_LINES, _GPU_STEPPER_LINES = 5, 3  # as in kernels/step.h
_PER_THREAD = 8  # samples of a line
_CHAINS = 12  # as in kernels/limits.cu
# Lines of workspace and whole wavefields of history, as the comment on each kernel states them.
_WORKSPACE = {"extrapolate": (1, 0), "extrapolate_up": (1, 0)}
_WORKSPACE |= {"migrate": (2, 0), "demigrate": (1, 1), "scatter": (4, 0), "backproject": (3, 2)}
_WORKSPACE |= {"migrate_pairs": (1, 1), "demigrate_pairs": (1, 1), "scatter_pairs": (2, 2), "backproject_pairs": (2, 3)}


def line_workspace(kernel: str, n: int, is_gpu: bool = True) -> int:
    """The lanes that a sweep takes for a line of n samples. A GPU pads its lines."""
    if is_gpu:
        return 2 * (_GPU_STEPPER_LINES + _WORKSPACE[kernel][0]) * (n + n // GPU_INNER)
    return 2 * (_CPU_STEPPER_LINES + _WORKSPACE[kernel][0]) * n


def longest_line(kernel: str, size: int) -> int:
    """The samples for which a GPU's workspace fits into `size` bytes."""
    return GPU_INNER * (size // (4 * line_workspace(kernel, GPU_INNER)))


@cache
def _note_long_line(kernel: str, samples: int, shared_memory: int) -> None:
    log.info(
        "%s works in device memory, which is slower: the line has %d samples, and this GPU's shared memory holds %d. "
        "To avoid that, raise migration.spacing or split the line",
        *(kernel, samples, longest_line(kernel, shared_memory)),
    )


@lru_cache(8)
def _bundle_tables(xp: ModuleType, pairing: Pairing, groups: int, lanes: int) -> dict[str, Array]:
    """The pairs packed into lanes as kernels/pairs.cu takes them, for `groups` groups of source wavefields."""
    group, source_lane = np.divmod(pairing.wave, lanes)
    order = np.lexsort((source_lane, pairing.panel, group))
    group, source_lane, panel = group[order], source_lane[order], pairing.panel[order]
    bundle_starts = np.r_[0, np.cumsum(-(-np.bincount(group, minlength=groups) // lanes))]
    slot = lanes * bundle_starts[group] + np.arange(len(order)) - np.searchsorted(group, group)
    members = np.full(lanes * bundle_starts[-1], -1)
    members[slot] = order
    bundle, lane = np.divmod(slot, lanes)
    opens = np.r_[True, (np.diff(bundle) != 0) | (np.diff(panel) != 0)]
    run = np.cumsum(opens) - 1
    routes = np.full((opens.sum(), 2, lanes), -1)
    routes[run, 0, source_lane], routes[run, 1, lane] = lane, source_lane
    run_starts = np.searchsorted(bundle[opens], np.arange(bundle_starts[-1] + 1))
    tables = {"bundle_starts": bundle_starts, "members": members, "routes": routes}
    tables |= {"run_starts": run_starts, "run_panel": panel[opens]}
    return {name: xp.asarray(table.astype(np.int32)) for name, table in tables.items()}


@lru_cache(64)
def _line_plan(xp: ModuleType, is_gpu: bool, period: tuple[int, ...]) -> dict[str, Any]:
    plan = (gpu_line_plan if is_gpu else cpu_plan)(*period)
    return {"plan": xp.asarray(plan.passes), "twiddles": xp.asarray(plan.twiddles), "passes": len(plan.passes)}


class _Sweep:
    """One launch of a kernel of kernels/sweeps.cu, or of its twin in kernels/pairs.cu."""

    def __init__(self, launcher: Launcher, slabs: Slabs, imaging: Condition | None, name: str, waves: int) -> None:
        self.launcher, self.slabs, self.waves = launcher, slabs, waves
        self.nw, self.nz, self.n = slabs.sizes[0], slabs.slowness.shape[0] + 1, slabs.slowness.shape[1]
        lanes, self.rows = launcher.lanes, self.nz * slabs.parts
        self.groups = -(-waves // lanes)
        self.arguments: dict[str, Any]
        if isinstance(imaging, Pairing):
            self.name, self.stacked, self.receivers = f"{name}_pairs", True, len(imaging.wave)
            tables = _bundle_tables(launcher.xp, imaging, self.groups, lanes)
            self.arguments = tables | {"pairs": self.receivers, "panels": imaging.panels(waves)}
        else:
            self.name, self.stacked, self.receivers = name, bool(imaging and imaging.stacked), waves
            self.arguments = {"stacked": imaging.stacked, "lags": imaging.lags} if imaging else {}
        self.panels = (imaging or ImagingCondition()).panels(lanes)
        histories, self.width = _WORKSPACE[self.name][1], self.n // _PER_THREAD
        self.work_size = line_workspace(self.name, self.n, launcher.is_gpu)
        private = 4 * self.nz * self.n * (2 * histories * lanes + slabs.parts * self.panels + 1)
        workers = launcher.affordable(launcher.at_once(self.name, self.width, self.work_size), private)
        self.chunks = self.nw
        if imaging and not self.stacked:  # each chunk has a copy of the gathers: just enough to fill the workers
            most, even = max(1, workers // self.groups), workers // math.gcd(workers, self.groups)
            self.chunks = min(self.nw, even if even <= 4 * most else most)
        self.workers = min(workers, self.groups * self.chunks)
        self.turns = -(-self.groups * self.chunks // self.workers) * -(-self.nw // self.chunks)
        passes = 2 if name in ("scatter", "backproject") else 1
        self.job_size = self.nz * self.n * (1 + self.receivers / waves) * passes  # in samples times steps
        if histories:
            self.arguments["history"] = launcher.empty((self.workers, histories, self.nz, self.n, 2, lanes))

    def surface(self, *levels: int) -> Array:
        return self.launcher.xp.empty((self.nw, self.receivers, *levels, self.n), np.complex64)

    def partial_gathers(self) -> Array:
        if self.stacked:
            return self.launcher.zeros((self.workers, self.rows, self.panels, self.n))
        return self.launcher.zeros((self.chunks, self.groups, self.rows, self.n, self.launcher.lanes))

    def unpack(self, copies: Array) -> Array:
        total = copies.sum(axis=0) if len(copies) > 1 else copies[0]
        if self.stacked:
            return self.launcher.xp.ascontiguousarray(total.transpose(1, 0, 2))
        panels = self.launcher.xp.ascontiguousarray(total.transpose(0, 3, 1, 2))
        return panels.reshape(-1, self.rows, self.n)[: self.waves]

    def pack(self, gathers: Array) -> Array:
        if self.stacked:
            return self.launcher.xp.ascontiguousarray(gathers.transpose(1, 0, 2))
        lanes = self.launcher.lanes
        packed = self.launcher.zeros((self.groups, self.rows, self.n, lanes))
        whole, rest = divmod(self.waves, lanes)
        packed[:whole] = gathers[: whole * lanes].reshape(whole, lanes, self.rows, self.n).transpose(0, 2, 3, 1)
        if rest:
            packed[whole, :, :, :rest] = gathers[-rest:].transpose(1, 2, 0)
        return packed

    def launch(self, **arguments: Any) -> None:
        launcher, sizes = self.launcher, {key: getattr(self, key) for key in ("nw", "nz", "n", "waves", "chunks")}
        arguments |= sizes | vars(self.slabs) | self.arguments
        launcher.keep(plan := _line_plan(launcher.xp, launcher.is_gpu, arguments.pop("period")))
        arguments |= zip(("thicknesses", "shapes", "references"), self.slabs.sizes[1:4], strict=True)
        if launcher.is_gpu and not launcher.fits_on_chip(self.work_size):
            _note_long_line(self.name, self.n, launcher.shared_memory)
        turns = int(min(self.turns, max(1, launcher.longest_launch / self.job_size)))
        for first in range(0, self.turns, turns):
            arguments |= {"first_turn": first, "turns": turns}
            launcher.launch(self.name, self.workers, self.work_size, self.width, **plan, **arguments)


class LineSweeps:
    """As `ReferenceSweeps`. A worker keeps its wavefields from the top of the model to the bottom."""

    def __init__(self, launcher: Launcher, slabs: Slabs, imaging: Condition | None) -> None:
        self._sweep = partial(_Sweep, launcher, slabs, imaging)

    def extrapolate(self, surface: Array, first: int = 0) -> Array:
        sweep = self._sweep("extrapolate", surface.shape[1])
        sweep.launch(first=first, surface=surface, volume=(volume := sweep.surface(sweep.nz - first)))
        return volume

    def extrapolate_up(self, volume: Array) -> Array:
        sweep = self._sweep("extrapolate_up", volume.shape[1])
        sweep.launch(volume=volume, surface=(surface := sweep.surface()))
        return surface

    def migrate(self, source: Array, receiver: Array) -> Array:
        sweep = self._sweep("migrate", source.shape[1])
        sweep.launch(source=source, receiver=receiver, gathers=(gathers := sweep.partial_gathers()))
        return sweep.unpack(gathers)

    def demigrate(self, source: Array, gathers: Array) -> Array:
        sweep = self._sweep("demigrate", source.shape[1])
        sweep.launch(source=source, gathers=sweep.pack(gathers), receiver=(receiver := sweep.surface()))
        return receiver

    def scatter(self, source: Array, receiver: Array, change: Array) -> Array:
        sweep = self._sweep("scatter", source.shape[1])
        sweep.launch(source=source, receiver=receiver, change=change, gathers=(gathers := sweep.partial_gathers()))
        return sweep.unpack(gathers)

    def backproject(self, source: Array, receiver: Array, gathers: Array) -> Array:
        sweep = self._sweep("backproject", source.shape[1])
        change = sweep.launcher.zeros((sweep.workers, *sweep.slabs.slowness.shape))
        sweep.launch(source=source, receiver=receiver, gathers=sweep.pack(gathers), change=change)
        return change.sum(axis=0)


class CompiledKernels(CompiledRays, CompiledBeams, CompiledScans, CompiledTime):
    """The methods of `ReferenceKernels` in single precision, on the launcher's device."""

    def __init__(self, launcher: Launcher) -> None:
        self.launcher = launcher

    def acoustic(self, medium: AcousticMedium) -> CompiledAcoustic:
        return CompiledAcoustic(self.launcher, medium)

    def elastic(self, medium: ElasticMedium) -> CompiledElastic:
        return CompiledElastic(self.launcher, medium)

    def within(self, memory: int) -> "CompiledKernels":
        launcher = copy.copy(self.launcher)
        launcher.memory = memory
        return CompiledKernels(launcher)

    def breadth(self, waves: int) -> tuple[int, int]:
        return self.launcher.lanes, self.launcher.most_workers

    def limits(self) -> tuple[Trial, Trial]:
        launcher, workers, rounds = self.launcher, self.launcher.at_once("stream", 256), 20_000
        small, large = (launcher.zeros((workers, n, launcher.lanes)) for n in (256, 2**26 // workers // launcher.lanes))

        def run(name: str, values: Array, **more: float) -> Array:
            launcher.launch(name, workers, 0, values.shape[1], count=values.shape[1], values=values, **more)
            return values

        arithmetic = 2 * _CHAINS * rounds * small.size, lambda: run("multiply_add", small, rounds=rounds, factor=0.5)
        return arithmetic, (2 * large.nbytes, lambda: run("stream", large))

    def phase_table(self, shifts: PhaseShifts, real: type) -> Array:
        launcher, xp, n = self.launcher, self.launcher.xp, len(shifts.mirrored)
        if not launcher.is_gpu:
            in_order = replace(shifts, mirrored=shifts.mirrored[cpu_plan(*shifts.period).order])
            return phase_table(in_order, real) * np.float32(1 / n)
        epsilons = np.zeros(1) if shifts.epsilons is None else shifts.epsilons
        f, dz, epsilon, v = np.meshgrid(
            shifts.frequencies, shifts.thicknesses, epsilons, shifts.velocities, indexing="ij"
        )
        rows = xp.asarray(np.stack([2 * np.pi * f / v, dz, epsilon], axis=-1), np.float32)
        wavenumbers = xp.asarray(shifts.wavenumbers[shifts.mirrored[gpu_order(shifts.period)]], np.float32)
        phase = xp.empty((math.prod(f.shape[:2]), math.prod(f.shape[2:]), n), np.complex64)
        arrays = {"rows": rows, "wavenumbers": wavenumbers, "phase": phase}
        launcher.launch_elements("tabulate_phases", phase.size, count=f.size, n=n, **arrays)
        return phase

    def sweeps(self, slabs: Slabs, imaging: Condition | None = None) -> LineSweeps | PlaneSweeps:
        """A CPU takes a plane as one long line."""
        kind = PlaneSweeps if self.launcher.is_gpu and len(slabs.period) > 1 else LineSweeps
        return kind(self.launcher, slabs, imaging)

    def encode(self, book: Codebook, spectra: Array) -> Array:
        surface = self.launcher.xp.empty((*book.codes.shape[:2], len(book.by_cell.starts) - 1), np.complex64)
        self._code("encode", book, book.by_cell, spectra, surface)
        return surface

    def decode(self, book: Codebook, surface: Array) -> Array:
        spectra = self.launcher.xp.zeros((len(book.codes), len(book.shot)), np.complex64)
        self._code("decode", book, book.by_trace, spectra, surface)
        return spectra

    def residual_migration(self, shift: ResidualShift, amount: float, spectrum: Array) -> Array:
        angles, nkz, nkx = spectrum.shape
        kx = self.launcher.zeros((nkx + self.launcher.lanes,))
        kx[:nkx] = shift.kx
        spectrum = self.launcher.xp.ascontiguousarray(spectrum)
        arguments = vars(shift) | {"kx": kx, "angles": angles, "nkz": nkz, "nkx": nkx, "amount": amount}
        self.launcher.launch_tasks("residual_migration", angles * nkz, nkx, spectrum=spectrum, **arguments)
        return spectrum

    def multiply_rows(self, matrix: SparseRows, values: Array) -> Array:
        launcher, (batches, n, after), rows = self.launcher, values.shape, len(matrix.starts) - 1
        product = launcher.xp.empty((batches, rows, after), np.float32)
        arguments = vars(matrix) | {"batches": batches, "rows": rows, "n": n, "after": after, "product": product}
        launcher.keep(matrix)
        launcher.launch_elements("multiply_rows", product.size, values=values, **arguments)
        return product

    def orthogonalise(self, basis: Array, count: Array, vector: Array) -> None:
        launcher, (rows, n) = self.launcher, basis.shape
        overlaps = launcher.xp.empty((rows, ELEMENTS), np.float32)
        arguments = {"n": n, "count": count, "basis": basis, "vector": vector, "overlaps": overlaps}
        launcher.launch_tasks("find_overlaps", rows, ELEMENTS, **arguments)
        launcher.launch_elements("subtract_overlaps", n, **arguments)

    def _code(self, name: str, book: Codebook, rows: SparseRows, spectra: Array, surface: Array) -> None:
        (nw, waves, shots), n = book.codes.shape, surface.shape[2]
        sizes = {"nw": nw, "waves": waves, "shots": shots, "traces": len(book.shot), "n": n}
        arrays = {"codes": book.codes, "shot": book.shot, "spectra": spectra, "surface": surface}
        work_size = 2 * (shots + n if name == "decode" else shots)
        workers = min(nw, self.launcher.at_once(name, n, work_size))
        self.launcher.launch(name, workers, work_size, n, **sizes, **arrays, **vars(rows))
