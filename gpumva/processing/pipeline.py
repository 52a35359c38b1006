"""The components of a survey, with the defaults, the ground and the statics that follow from them."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from gpumva.config.schema import filled, rounded
from gpumva.core import Ground, Survey
from gpumva.core.first_arrivals import direct_velocity
from gpumva.core.spectra import shifted
from gpumva.errors import InputError
from gpumva.processing.common.editing import default_datum, is_on_seabed, live_traces, merged_repeats, statics
from gpumva.processing.common.preprocessing import Preprocessed, Preprocessing, lowered, preprocess, signal_band
from gpumva.processing.common.relief import ground_of, needs_true_depths, onto_ground
from gpumva.processing.common.separation import matched_components, separate
from gpumva.processing.common.stacking import first_stacking_velocity
from gpumva.processing.settings import ProcessingSettings
from gpumva.runtime import storage

ANALYSIS_CYCLES = 150  # of its top frequency in the record. The cost goes as their fourth power
# The best value in a scan on short random lines. That scan is noisy, but 12 or fewer is clearly worse.
_SPREAD = 20  # wavelengths of it at the surface, which the offsets must still span. With fewer, moveout is too small
_FEWEST_SAMPLES = 16
_AGC_PERIODS = 8  # the default window
_SHALLOWER = 0.75  # the rock at the top is slower than the mean down to a reflector
_WEATHERED = 0.75  # a direct wave below this share of the model's velocity is in the weathering, or chance


@dataclass(frozen=True, eq=False)
class Components:
    """Traces before preprocessing: the vertical or only component, and the horizontal one."""

    z: Survey
    x: Survey | None = None
    _grounds: dict[tuple, Ground] = field(default_factory=dict, init=False, repr=False)

    @property
    def surveys(self) -> list[Survey]:
        return [self.z, self.x] if self.x else [self.z]

    def each(self, apply: Callable[[Survey], Survey]) -> "Components":
        return Components(*map(apply, self.surveys))

    def edited(self) -> "Components":
        """Sorted, with dead traces left out and repeats merged."""
        z, x = self.z, self.x
        if x is not None:
            z, x = matched_components(z, x)
            live_traces(x)  # raises if there are none
            x = x.select(np.flatnonzero(storage.live(z.samples)))
        if z.time.count < _FEWEST_SAMPLES or z.time.last <= 0:
            raise InputError(f"{z.name}: {z.time.count} samples up to {z.time.last:g} s are too few to image")
        return Components(live_traces(z).sorted(), x).each(merged_repeats)

    @cached_property
    def direct_velocity(self) -> float:
        """0 if there is no direct wave."""
        return direct_velocity(self.z) or 0

    @cached_property
    def surface_velocity(self) -> float:
        """That of the direct wave, or else somewhat under that of the first clear reflection."""
        return self.direct_velocity or _SHALLOWER * first_stacking_velocity(self.z)

    def with_defaults(self, settings: ProcessingSettings, surface_velocity: float) -> ProcessingSettings:
        """`surface_velocity` is that of the top of the model, in m/s."""
        survey = self.z
        if settings.mute_velocity is None:
            settings = filled(settings, mute_velocity=rounded(self.direct_velocity or surface_velocity, 3))
        band = settings.band or signal_band(survey, settings.mute_velocity)
        if band[1] > 0.5 / survey.time.step:
            raise InputError(
                f"processing.band reaches {band[1]:g} Hz, but {survey.name} holds nothing above "
                f"{0.5 / survey.time.step:g} Hz; lower it"
            )
        settings = filled(settings, datum=default_datum(survey))
        if settings.datum != "none":
            direct = self.direct_velocity
            velocity = direct if direct > _WEATHERED * surface_velocity else surface_velocity
            settings = filled(settings, replacement_velocity=rounded(velocity, 3))
            nodes = settings.true_depths is None and settings.datum == 0 and is_on_seabed(survey)
            if not (settings.true_depths or nodes):  # with true_depths, the user vouches for the elevations
                statics(survey, settings.datum, settings.replacement_velocity)  # raises if they are absurd
        period = 2 / sum(band)
        if settings.datum != "none" and survey.source_elevation is not None:
            needed = needs_true_depths(survey, settings.datum, settings.replacement_velocity * period)
            settings = filled(settings, true_depths=needed)
        settings = filled(settings, true_depths=False)
        return filled(settings, band=band, mute_delay=rounded(period), agc=rounded(_AGC_PERIODS * period))

    def analysis_band(self, settings: ProcessingSettings, stated: bool) -> tuple[float, float]:
        """Of `settings` that have their defaults. Unless their band was `stated`, it may reach lower than that."""
        band, longest = settings.band, float(np.abs(self.z.offset).max()) + 1e-9
        highest = round(max(ANALYSIS_CYCLES / self.z.time.last, _SPREAD * settings.surface_velocity / longest), 1)
        if settings.analysis_band and settings.analysis_band[1] > band[1]:
            raise InputError(
                f"processing.analysis_band reaches {settings.analysis_band[1]:g} Hz, but processing.band ends at "
                f"{band[1]:g} Hz; lower the first, or raise the second"
            )
        if settings.analysis_band or band[1] <= highest:
            return settings.analysis_band or band
        return lowered(band, highest) if stated else signal_band(self.z, settings.mute_velocity, highest)

    def ground(self, settings: ProcessingSettings) -> Ground | None:
        """With its depths below the datum. None if the stations are to be moved onto that."""
        if not settings.true_depths or settings.datum == "none" or self.z.source_elevation is None:
            return None
        velocity = settings.replacement_velocity
        if (key := (settings.datum, velocity, velocity * settings.preprocessing.period)) not in self._grounds:
            self._grounds[key] = ground_of(self.z, *key)
        return self._grounds[key]

    def statics(self, settings: ProcessingSettings) -> np.ndarray | None:
        """Those that bring the stations onto the ground, if there is one, and otherwise onto the datum."""
        if settings.datum != "none" and (ground := self.ground(settings)):
            return onto_ground(self.z, settings.datum, ground)
        return statics(self.z, settings.datum, settings.replacement_velocity)

    def on_datum(self, settings: ProcessingSettings) -> "Components":
        shifts, ground = self.statics(settings), self.ground(settings)
        if shifts is None or not (ground or shifts.any()):
            return self
        moved = self.each(lambda survey: shifted(survey, shifts))
        return moved if ground else moved.each(partial(replace, source_elevation=None, receiver_elevation=None))

    def separated(self, steps: Preprocessing, vp: np.ndarray, vs: np.ndarray) -> tuple[Preprocessed, Preprocessed]:
        """PP and PS, for the velocities under each shot."""
        assert self.x is not None
        pp, ps = separate(self.z, self.x, steps, vp, vs)
        return preprocess(pp, steps), preprocess(ps, replace(steps, balance=False))  # PS is zero at normal incidence
