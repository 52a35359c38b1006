"""A shot and a stack after each processing step, for the report."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from gpumva.core import Dataset, Survey
from gpumva.processing.common.stacking import BruteStack
from gpumva.runtime import storage


def shown_shot(survey: Survey) -> np.ndarray:
    """The traces of the middle shot, by offset."""
    traces = np.flatnonzero(survey.shot == np.sort(survey.shot)[len(survey.shot) // 2])
    return traces[np.argsort(survey.offset[traces], kind="stable")]


class _Panel:
    """It keeps the few traces that it shows."""

    def __init__(self, title: str, note: str, survey: Survey) -> None:
        shot, self.brute = shown_shot(survey), BruteStack(survey)
        self.title, self.note, self.t, self.offset = title, note, survey.time.values, survey.offset[shot]
        self.shot, self.traces = (storage.rows(survey.samples, each) for each in (shot, self.brute.traces))

    def images(self, last: "_Panel", velocity: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Its shot and its stack, on the axes of the `last` panel. A user's step may have changed those."""
        shot = _nearest(self.shot / (np.abs(self.shot).max() or 1), self.offset, last.offset)
        stack = _nearest(self.brute.stack(self.traces, np.interp(self.t, last.t, velocity)), self.brute.x, last.brute.x)
        return _nearest(shot.T, self.t, last.t), _nearest(stack.T, self.t, last.t)


def _nearest(rows: np.ndarray, own: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Of `rows` at their `own` rising places, that nearest to each `wanted` place."""
    if np.array_equal(own, wanted):
        return rows
    return rows[np.rint(np.interp(wanted, own, np.arange(len(own)))).astype(int)]


@dataclass(frozen=True)
class Displays:
    panels: tuple[_Panel, ...] = ()
    measured: Mapping[str, Dataset] = field(default_factory=dict)  # what the steps gave to be drawn

    def with_panel(self, title: str, note: str, survey: Survey) -> "Displays":
        return replace(self, panels=(*self.panels, _Panel(title, note, survey)))

    def datasets(self) -> dict[str, Dataset]:
        """By their paths in result.h5."""
        last = self.panels[-1]
        velocity = last.brute.velocity(last.traces)
        shots, stacks = zip(*(panel.images(last, velocity) for panel in self.panels), strict=True)
        found = {
            "step": Dataset(np.char.encode([panel.title for panel in self.panels], errors="replace")),
            "note": Dataset(np.char.encode([panel.note for panel in self.panels], errors="replace"), ("step",)),
            "t": Dataset(last.t, units="s"),
            "offset": Dataset(last.offset, units="m"),
            "x": Dataset(last.brute.x, units="m"),
            "shot": Dataset(np.stack(shots), ("step", "t", "offset")),
            "stack": Dataset(np.stack(stacks), ("step", "t", "x")),
            "stacking_velocity": Dataset(velocity, ("t",), "m/s"),
        }
        return {f"processing/{name}": dataset for name, dataset in {**self.measured, **found}.items()}
