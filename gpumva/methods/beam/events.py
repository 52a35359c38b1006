"""Finding reflectors in semblance spectra, and picking their depth and residual moveout."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from gpumva.objectives.spectra import Spectra

_MOST_CANDIDATES = 12
_LEAST_CONTINUITY = 0.75  # the share of the line along which a path must keep to a crest


class Event(NamedTuple):
    """One reflector. Each array has a value for every control point."""

    depth: np.ndarray  # at zero offset, of the envelope's peak
    r: np.ndarray
    semblance: np.ndarray
    wavelet: np.ndarray  # the analytic stack at that depth
    wavenumber: np.ndarray  # the rate of its phase with depth

    def mean(self, values: np.ndarray, cover: np.ndarray) -> float:
        return float(np.average(values, weights=cover))

    def level(self, cover: np.ndarray) -> float:
        """The strength that it has along two thirds of the line."""
        return float(np.quantile(np.abs(self.wavelet) * self.semblance, 1 / 3, weights=cover, method="inverted_cdf"))

    def phase(self, cover: np.ndarray) -> float:
        """The wavelet's, apart from its sign."""
        return float(np.angle((self.wavelet**2 * cover).sum()) / 2)

    def phase_depth(self, phase: float) -> np.ndarray:
        """The nearest depth at which the stack has this phase or its opposite. It is sharper than the envelope."""
        return self.depth - np.angle(self.wavelet**2 * np.exp(-2j * phase)) / 2 / self.wavenumber


def track(score: np.ndarray, reach: int, stiffness: float) -> np.ndarray:
    """The row in each column of `score` (z, x) along the path with the greatest sum, by dynamic programming.

    A path moves by at most `reach` rows a column, and pays `stiffness` for a move that long.
    """
    moves, rows = np.arange(-reach, reach + 1), np.arange(len(score))
    origins, cost = (rows + moves[:, None]).clip(0, len(score) - 1), stiffness * (moves[:, None] / reach) ** 2
    total, choices = score[:, 0], []
    for column in score.T[1:]:
        options = total[origins] - cost
        choices.append(origins[options.argmax(axis=0), rows])
        total = options.max(axis=0) + column
    path = [int(total.argmax())]
    for choice in reversed(choices):
        path.append(choice[path[-1]])
    return np.array(path[::-1])


def _peak(values: np.ndarray, near: np.ndarray, reach: int) -> np.ndarray:
    """The fractional row of the maximum in each column, within `reach` of `near`."""
    inside = np.abs(np.arange(len(values))[:, None] - near) <= reach
    best, columns = np.where(inside, values, -np.inf).argmax(axis=0).clip(1, len(values) - 2), np.arange(len(near))
    before, top, after = (values[best + side, columns] for side in (-1, 0, 1))
    return best + (0.5 * (after - before) / np.maximum(2 * top - before - after, 1e-30)).clip(-1, 1)


def strength(spectra: Spectra) -> np.ndarray:
    """(r, z, x): the envelope of the stack, where that is coherent."""
    return np.abs(spectra.stack) * spectra.semblance


def pick(spectra: Spectra, rows: np.ndarray, slack: int) -> Event:
    """The event within `slack` rows of `rows`."""
    columns = np.arange(len(rows))
    curves = spectra.semblance[:, rows, columns]
    # Neighbouring points first agree on a branch of the spectrum, so that one noisy gather cannot skip a cycle.
    near = track(
        strength(spectra)[:, rows, columns], 2, 0.2 * float(strength(spectra)[:, rows, columns].max(axis=0).mean())
    )
    stack = spectra.stack[np.rint(_peak(curves, near, 2)).astype(int), :, columns].T
    row = _peak(np.abs(stack), rows, slack)
    nearest = np.rint(row).astype(int).clip(1, spectra.z.count - 2)
    curves = spectra.semblance[:, nearest, columns]
    index = _peak(curves, near, 2)
    before, at, after = (stack[nearest + side, columns] for side in (-1, 0, 1))
    turn = np.angle(after * at.conj() + at * before.conj()).clip(0.05)
    return Event(
        depth=spectra.z.first + spectra.z.step * row,
        r=spectra.r.first + spectra.r.step * index,
        semblance=curves[np.rint(index).astype(int), columns],
        wavelet=at * np.exp(1j * turn * (row - nearest)),
        wavenumber=turn / spectra.z.step,
    )


def reflectors(spectra: Spectra, allowed: np.ndarray, cover: np.ndarray, reach: int, apart: int) -> Iterator[Event]:
    """The continuous events in the `allowed` (z, x) cells, strongest first and at least `apart` rows apart."""
    score = strength(spectra).max(axis=0) * cover
    # Only crests count, or a path would run along the flank of an event that is not allowed.
    crests = score * (score == ndimage.maximum_filter1d(score, apart + 1, axis=0))
    score = ndimage.convolve1d(crests, [0.25, 0.5, 0.25], axis=0) * allowed
    for _ in range(_MOST_CANDIDATES):
        if not score.max() > 0:
            return
        rows = track(score, reach, 0.5 * float(score.max(axis=0).clip(0).mean()))
        if np.average(score[rows, np.arange(len(rows))] > 0, weights=cover) > _LEAST_CONTINUITY:
            yield pick(spectra, rows, max(1, apart // 3))
        # Layers do not cross, so a later path pays for it.
        score = np.where(np.abs(np.arange(len(score))[:, None] - rows) > apart, score, -score.max())
