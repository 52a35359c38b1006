"""The traces on their way through the steps that need no velocity, and what those steps found."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpumva.backends import Backend
from gpumva.config.schema import filled
from gpumva.core import Survey
from gpumva.core.first_arrivals import mean_period, sample_of
from gpumva.processing.common.echo import Echoes
from gpumva.processing.common.editing import at_sea_level, default_datum, mean_elevation
from gpumva.processing.displays import Displays
from gpumva.processing.land.first_breaks import FirstBreaks
from gpumva.processing.marine.multiples import demultipled
from gpumva.processing.marine.sea import Sea
from gpumva.processing.pipeline import Components
from gpumva.processing.settings import CleaningSettings
from gpumva.runtime.logs import logger

log = logger(__name__)

LATE = 0.25  # periods: a wavelet that peaks later than this is not of zero phase
_SHALLOWEST = 1.5  # wavelengths: with no sea floor, the first reflector that is clear of the direct wave


@dataclass(eq=False)
class Cleaned:
    """The components after the steps, with the `settings` that repeat them, and what the data showed on the way."""

    traces: Components
    settings: CleaningSettings
    displays: Displays
    sea: Sea | None = None  # with its depths below sea level
    period: float = 0.0  # s, of the sea floor's reflection
    delay: float = 0.0  # s by which the wavelet is still late
    has_multiples: bool = False  # whether `traces` hold those of the sea's surface
    datum: float | str | None = None  # the default, on land: that of the stations as they were recorded
    breaks: FirstBreaks | None = None  # on land
    arrivals: np.ndarray | None = None  # s, of each trace's first break, if the mute is to follow them
    statics_left: float = 0.0  # s, the RMS of those that the first breaks show and no step took out
    ground_roll_left: bool = False
    echoes_left: Echoes | None = None
    wavelet_unknown: bool = False  # whether raw land records were left with a wavelet that nothing shows to be right
    _primaries: Survey | None = field(default=None, repr=False)

    @property
    def surveys(self) -> list[Survey]:
        return [self.traces.z, self.traces.x] if self.traces.x else [self.traces.z]

    def took(self, name: str, surveys: list[Survey], message: str, *values: Any) -> None:
        self.traces = Components(*surveys)
        self.displays.add(name, surveys[0], message % values)
        log.info(message, *values)

    def apply(self, name: str, step: Callable[[Survey], Survey], message: str, *values: Any) -> None:
        self.took(name, [step(survey) for survey in self.surveys], message, *values)

    def wants(self, word: str, needed: bool) -> bool:
        """Whether to take the step of this key. If the user left that open, it goes by whether it is `needed`."""
        self.settings = filled(self.settings, **{word: bool(needed)})
        return getattr(self.settings, word)

    def sea_below(self, datum: float | str | None) -> Sea | None:
        """With its depths below a value of `processing.datum`."""
        survey = self.traces.z
        datum = default_datum(survey) if datum is None else datum
        if isinstance(datum, str) or survey.source_elevation is None:  # depth 0 is at the stations
            datum = 0 if self.settings.demultiple else mean_elevation(survey)
        return self.sea and self.sea.deeper_by(datum)

    def primaries(self, backend: Backend) -> Survey:
        """The first component, after the demultiple if there is one. That is the heavy step, and is taken once."""
        if not self.settings.demultiple:
            return self.traces.z
        if self._primaries is None:
            survey, layer, period = at_sea_level(self.traces.z), self.sea, self.period
            if layer is None:
                survey, velocity = self.traces.z, self.traces.surface_velocity
                period = survey.time.step * mean_period(sample_of(survey).samples)
                layer = Sea(velocity, np.zeros(1), np.array([_SHALLOWEST * velocity * period]))
            self._primaries, share = demultipled(backend, survey, layer, period)
            note = f"multiples of the surface held {100 * share:.0f} % of the energy, and were subtracted"
            self.displays.add("Multiples", self._primaries, note)
            log.info("%s", note)
        return self._primaries
