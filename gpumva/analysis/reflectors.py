"""Finding reflectors in semblance spectra, and picking their depth and residual moveout."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpumva.analysis.semblance import RmoSpectra
from gpumva.backends import Backend
from gpumva.core import Array

_MOST_CANDIDATES = 12
_LEAST_CONTINUITY = 0.75  # the share of the line along which a path must keep to a crest


class Event(NamedTuple):
    """One reflector. Each array has a value for every control point."""

    depth: np.ndarray  # at zero offset, of the envelope's peak
    r: np.ndarray
    semblance: np.ndarray
    wavelet: np.ndarray  # the analytic stack at that depth
    wavenumber: np.ndarray  # the rate of its phase with depth

    def level(self, cover: np.ndarray) -> float:
        """The strength that it has along two thirds of the line."""
        return float(np.quantile(np.abs(self.wavelet) * self.semblance, 1 / 3, weights=cover, method="inverted_cdf"))

    def phase(self, cover: np.ndarray) -> float:
        """The wavelet's, apart from its sign."""
        return float(np.angle((self.wavelet**2 * cover).sum()) / 2)

    def phase_depth(self, phase: float) -> np.ndarray:
        """The nearest depth at which the stack has this phase or its opposite. It is sharper than the envelope."""
        return self.depth - np.angle(self.wavelet**2 * np.exp(-2j * phase)) / 2 / self.wavenumber


def track(backend: Backend, score: Array, reach: int, stiffness: float = 0.5) -> Array:
    """The row in each column of `score` (z, x) along the path with the greatest sum.

    A path moves by at most `reach` rows a column, and pays `stiffness` times the mean peak for a move that long.
    """
    xp, columns = backend.xp, score.shape[1]
    price = score.max(axis=0).clip(0, None).mean() * (stiffness / reach**2) * xp.ones(columns, backend.real)
    level = xp.zeros((columns - 1, 1), backend.real)
    return backend.kernels.best_paths(score[:, :, None], backend.asarray(price), level, 0, reach)[:, 0]


def strength(spectra: RmoSpectra) -> Array:
    """(r, z, x): the envelope of the stack, where that is coherent."""
    return abs(spectra.stack) * spectra.semblance


def pick(spectra: RmoSpectra, rows: Array, slack: int) -> Event:
    """The event within `slack` rows of `rows`. Only its values come to the host."""
    xp, peaks = spectra.backend.xp, spectra.backend.kernels.find_peaks
    columns = xp.arange(len(rows))
    curves = spectra.semblance[:, rows, columns]
    # Neighbouring points first agree on a branch of the spectrum, so that one noisy gather cannot skip a cycle.
    branches = abs(spectra.stack[:, rows, columns]) * curves
    near = track(spectra.backend, branches, 2, stiffness=0.2)
    stack = spectra.stack.transpose(1, 0, 2)[:, xp.rint(peaks(curves, near, 2)).astype(int), columns]
    row = peaks(abs(stack), rows, slack)
    nearest = xp.rint(row).astype(int).clip(1, spectra.z.count - 2)
    curves = spectra.semblance[:, nearest, columns]
    index = peaks(curves, near, 2)
    before, at, after = (stack[nearest + side, columns] for side in (-1, 0, 1))
    turn = xp.angle(after * at.conj() + at * before.conj()).clip(0.05, None)
    event = Event(
        depth=spectra.z.first + spectra.z.step * row,
        r=spectra.r.first + spectra.r.step * index,
        semblance=curves[xp.rint(index).astype(int), columns],
        wavelet=at * xp.exp(1j * turn * (row - nearest.astype(row.dtype))),
        wavenumber=turn / spectra.z.step,
    )
    return Event(*map(spectra.backend.to_host, event))


def find(spectra: RmoSpectra, allowed: np.ndarray, cover: np.ndarray, reach: int, apart: int) -> Iterator[Event]:
    """The continuous events in the `allowed` (z, x) cells, strongest first and at least `apart` rows apart."""
    xp = spectra.backend.xp
    share, levels = xp.asarray(cover / cover.sum()), xp.arange(spectra.z.count)

    def shifted(values: Array, by: int) -> Array:
        return values[(levels + by).clip(0, len(levels) - 1)]

    score = strength(spectra).max(axis=0) * xp.asarray(cover)
    # Only crests count, or a path would run along the flank of an event that is not allowed.
    around = xp.stack([shifted(score, by - (apart + 1) // 2) for by in range(apart + 1)])
    crests = score * (score == around.max(axis=0))
    score = (0.5 * crests + 0.25 * (shifted(crests, -1) + shifted(crests, 1))) * xp.asarray(allowed)
    for _ in range(_MOST_CANDIDATES):
        if not score.max() > 0:
            return
        rows = track(spectra.backend, score, reach)
        if ((score[rows, xp.arange(len(rows))] > 0) * share).sum() > _LEAST_CONTINUITY:
            yield pick(spectra, rows, max(1, apart // 3))
        # Layers do not cross, so a later path pays for it.
        score = xp.where(abs(levels[:, None] - rows) > apart, score, -score.max())
