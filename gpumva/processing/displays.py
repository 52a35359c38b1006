"""A shot and a stack after each processing step, for the report."""

import numpy as np
from scipy import ndimage

from gpumva.core import Axis, Dataset, Survey, storage, typical_spacing
from gpumva.core.picking import best_path

_BINS, _FOLD = 160, 12  # at most
_STRETCH = 1.4
_LAST_NOTE = (
    "these traces are migrated. Every stack is of the nearer half of the offsets, at one velocity for each time"
)
_TRIALS = np.geomspace(100, 8000, 150)  # m/s


class Displays:
    """It keeps the few traces that it needs. No step may add, drop or reorder any."""

    def __init__(self, survey: Survey) -> None:
        self._shot = np.flatnonzero(survey.shot == survey.shot[len(survey.shot) // 2])
        middle, distance = (survey.source_x + survey.receiver_x) / 2, np.abs(survey.offset)
        gaps = (typical_spacing(survey.receiver_x, survey.shot) or 0, typical_spacing(survey.shot_x) or 0)
        width = max(min(gaps[1], 4 * gaps[0]), gaps[0]) or 1.0
        bins, every = np.divmod(
            ((middle - middle.min()) / width + 0.01).astype(int), 1 + int(np.ptp(middle) / width) // _BINS
        )
        near = np.flatnonzero((every == 0) & (distance <= np.median(distance)))
        near = near[np.lexsort((distance[near], bins[near]))]
        self._stacked = near[:: 1 + len(near) // (_BINS * _FOLD)]
        self._bin, self._distance = bins[self._stacked], distance[self._stacked, None]
        self._x = np.linspace(middle.min(), middle.max(), bins.max() + 1)
        self._offset, self._time = survey.offset[self._shot], survey.time
        self._steps: dict[str, tuple[np.ndarray, np.ndarray]] = {}
        self.wavelets: tuple[Axis, np.ndarray] | None = None  # before and after shaping
        self.notes: dict[str, str] = {}  # what each step did
        self.add("Recorded", survey, "the live traces, sorted")

    def _traces(self, survey: Survey) -> tuple[np.ndarray, np.ndarray]:
        return storage.rows(survey.samples, self._shot), storage.rows(survey.samples, self._stacked)

    def add(self, name: str, survey: Survey, note: str) -> None:
        self._steps[name], self.notes[name] = self._traces(survey), note

    def _corrected(self, traces: np.ndarray, velocity: np.ndarray | float, some: slice = slice(None)) -> np.ndarray:
        t = self._time.values
        times = np.hypot(t, self._distance[some] / velocity)
        index = np.rint(self._time.index(times)).astype(int)
        live = (times <= _STRETCH * t) & (index < len(t))
        return np.take_along_axis(traces[some], index.clip(0, len(t) - 1), 1) * live

    def _summed(self, traces: np.ndarray, some: slice = slice(None)) -> np.ndarray:
        return (self._bin[some] == np.unique(self._bin[some])[:, None]).astype(np.float32) @ traces

    def _velocity(self, traces: np.ndarray) -> np.ndarray:
        """One stacking velocity for each time, from the middle of the line."""
        some, width = slice(len(traces) * 2 // 5, len(traces) * 3 // 5 + 1), max(1, self._time.count // 40)
        power = [np.square(self._summed(self._corrected(traces, trial, some), some)).sum(axis=0) for trial in _TRIALS]
        score = ndimage.uniform_filter1d(np.array(power), 2 * width, axis=1)[:, ::width].T[:, :, None]
        moves = np.arange(-1, 6)[:, None]  # the velocity rises more readily than it falls
        origins, cost = (np.arange(len(_TRIALS)) - moves).clip(0, len(_TRIALS) - 1), 0.02 * np.abs(moves)[:, :, None]
        path = best_path(np, score / (score.max(axis=1, keepdims=True) + 1e-30), origins, lambda _: cost)[:, 0]
        smooth = ndimage.gaussian_filter1d(_TRIALS[path], 1.5, mode="nearest")
        return np.interp(np.arange(self._time.count), width * np.arange(len(path)), smooth)

    def datasets(self, final: Survey) -> dict[str, Dataset]:
        """By their paths in result.h5. `final` holds the traces as they are migrated."""
        steps = self._steps | {"Mute, filter and gain": self._traces(final)}
        velocity, t = self._velocity(self._traces(final)[1]), self._time.values
        stacks = np.zeros((len(steps), len(self._x), len(t)), np.float32)
        for stack, (_, traces) in zip(stacks, steps.values(), strict=True):
            stack[np.unique(self._bin)] = self._summed(self._corrected(traces / (np.abs(traces).max() or 1), velocity))
        shots = np.stack([shot / (np.abs(shot).max() or 1) for shot, _ in steps.values()])
        found = {
            "step": Dataset(np.array(list(steps), bytes)),
            "note": Dataset(np.array([*self.notes.values(), _LAST_NOTE], bytes), ("step",)),
            "t": Dataset(t, units="s"),
            "offset": Dataset(self._offset, units="m"),
            "x": Dataset(self._x, units="m"),
            "shot": Dataset(shots.transpose(0, 2, 1), ("step", "t", "offset")),
            "stack": Dataset(stacks.transpose(0, 2, 1), ("step", "t", "x")),
            "stacking_velocity": Dataset(velocity, ("t",), "m/s"),
        }
        if self.wavelets:
            lags, (before, after) = self.wavelets
            found["lag"] = Dataset(lags.values, units="s")
            found |= {"wavelet": Dataset(before, ("lag",)), "shaped_wavelet": Dataset(after, ("lag",))}
        return {f"processing/{name}": dataset for name, dataset in found.items()}
