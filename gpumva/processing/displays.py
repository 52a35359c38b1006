"""A shot and a stack after each processing step, for the report."""

import numpy as np

from gpumva.core import Axis, Dataset, Survey
from gpumva.processing.common.stacking import BruteStack
from gpumva.processing.land.first_breaks import FirstBreaks
from gpumva.processing.land.surface_consistent import Stations
from gpumva.runtime import storage

_LAST_NOTE = "every survey takes these steps. Each stack is of the nearer offsets, at one velocity for each time"


class Displays:
    """It keeps the few traces that it needs. No step may add, drop or reorder any."""

    def __init__(self, survey: Survey) -> None:
        self._shot = np.flatnonzero(survey.shot == survey.shot[len(survey.shot) // 2])
        if survey.is_3d:
            self._shot = self._shot[np.argsort(survey.offset[self._shot], kind="stable")]
        self._brute = BruteStack(survey)
        self._offset, self._time = survey.offset[self._shot], survey.time
        self._steps: dict[str, tuple[np.ndarray, np.ndarray]] = {}
        self.wavelets: tuple[Axis, np.ndarray] | None = None  # before and after shaping
        self._radon: tuple[tuple[np.ndarray, np.ndarray], str] | None = None
        self.breaks: FirstBreaks | None = None
        self.statics: dict[str, tuple[Stations, np.ndarray]] = {}  # the delays that were taken out, by their kind
        self.notes: dict[str, str] = {}  # what each step did
        self.add("Recorded", survey, "the live traces, sorted")

    def _traces(self, survey: Survey) -> tuple[np.ndarray, np.ndarray]:
        return storage.rows(survey.samples, self._shot), storage.rows(survey.samples, self._brute.traces)

    def add(self, name: str, survey: Survey, note: str) -> None:
        self._steps[name], self.notes[name] = self._traces(survey), note

    @property
    def shows_steps(self) -> bool:
        """Whether any was taken beyond those that every survey takes."""
        return len(self.notes) > 1 or self._radon is not None

    def before_radon(self, survey: Survey | None, note: str = "") -> None:
        """The preprocessed traces, if the Radon demultiple is to follow."""
        self._radon = (self._traces(survey), note) if survey else None

    def _near_surface(self) -> dict[str, Dataset]:
        found = {}
        if breaks := self.breaks:
            refraction, picked = breaks.refraction, np.where(breaks.weights > 0, breaks.picks, np.nan)
            velocity = np.where(refraction.is_covered, refraction.velocity, np.nan).astype(np.float32)
            found = {
                "first_break": Dataset(picked[self._shot], ("offset",), "s"),
                "fitted_first_break": Dataset(breaks.fitted[self._shot], ("offset",), "s"),
                "elevation": Dataset(-refraction.grid.z.values, units="m"),
                "refraction_x": Dataset(refraction.grid.x.values, units="m"),
                "refraction_velocity": Dataset(velocity, ("elevation", "refraction_x"), "m/s"),
            }
        for kind, (stations, delays) in self.statics.items():
            for name, part in (("source", slice(stations.shots)), ("receiver", slice(stations.shots, None))):
                found[f"{name}_x"] = Dataset(stations.x[part], units="m")
                found[f"{name}_{kind}_delay"] = Dataset(delays[part], (f"{name}_x",), "s")
        return found

    def datasets(self, final: Survey) -> dict[str, Dataset]:
        """By their paths in result.h5. `final` holds the traces as they are migrated."""
        last, notes = {"Mute, filter and gain": self._traces(final)}, [*self.notes.values(), _LAST_NOTE]
        if self._radon:
            last = {"Mute, filter and gain": self._radon[0], "Radon demultiple": self._traces(final)}
            notes.append(self._radon[1])
        steps = self._steps | last
        velocity, t = self._brute.velocity(self._traces(final)[1]), self._time.values
        stacks = np.stack([self._brute.stack(traces, velocity) for _, traces in steps.values()])
        shots = np.stack([shot / (np.abs(shot).max() or 1) for shot, _ in steps.values()])
        found = {
            "step": Dataset(np.array(list(steps), bytes)),
            "note": Dataset(np.array([note.encode(errors="replace") for note in notes], bytes), ("step",)),
            "t": Dataset(t, units="s"),
            "offset": Dataset(self._offset, units="m"),
            "x": Dataset(self._brute.x, units="m"),
            "shot": Dataset(shots.transpose(0, 2, 1), ("step", "t", "offset")),
            "stack": Dataset(stacks.transpose(0, 2, 1), ("step", "t", "x")),
            "stacking_velocity": Dataset(velocity, ("t",), "m/s"),
        }
        if self.wavelets:
            lags, (before, after) = self.wavelets
            found["lag"] = Dataset(lags.values, units="s")
            found |= {"wavelet": Dataset(before, ("lag",)), "shaped_wavelet": Dataset(after, ("lag",))}
        return {f"processing/{name}": dataset for name, dataset in (found | self._near_surface()).items()}
