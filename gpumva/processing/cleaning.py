"""The steps that raw records need before any velocity is known. Each is taken only if the data show its cause."""

import logging
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpumva.backends import Backend
from gpumva.core import Survey
from gpumva.core.schema import filled
from gpumva.core.spectra import filtered
from gpumva.errors import InputError
from gpumva.processing import noise
from gpumva.processing.displays import Displays
from gpumva.processing.editing import at_sea_level, default_datum, is_towed, mean_elevation, near_sea_level
from gpumva.processing.multiples import demultipled
from gpumva.processing.near_traces import NearTraces
from gpumva.processing.pipeline import Components
from gpumva.processing.sea import WATER, Sea
from gpumva.processing.settings import MINIMUM_PHASE, ZERO_PHASE, CleaningSettings
from gpumva.processing.wavelet import BUBBLE, LINE_SOURCE, TraceSpectrum, advance

log = logging.getLogger(__name__)

LATE = 0.25  # periods: a wavelet that peaks later than this is not of zero phase
_LAND_WAVELET = 4.0  # periods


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
    _primaries: Survey | None = field(default=None, repr=False)

    @property
    def surveys(self) -> list[Survey]:
        return [self.traces.z, self.traces.x] if self.traces.x else [self.traces.z]

    def _took(self, name: str, surveys: list[Survey], message: str, *values: Any) -> None:
        self.traces = Components(*surveys)
        self.displays.add(name, surveys[0], message % values)
        log.info(message, *values)

    def edit_noise(self) -> None:
        for word, step, name, message in (
            ("despike", noise.despiked, "Spikes", "despiking mended %d samples"),
            (
                "fix_polarity",
                noise.with_one_polarity,
                "Reversed channels",
                "%d traces of reversed channels were put right",
            ),
        ):
            if getattr(self.settings, word) is not False:
                surveys, counts = zip(*map(step, self.surveys), strict=True)
                self.settings = filled(self.settings, **{word: any(counts)})
                if any(counts):
                    self._took(name, list(surveys), message, sum(counts))
        if self.settings.noise_bursts is not False:
            share = max(map(noise.burst_share, self.surveys))
            self.settings = filled(self.settings, noise_bursts=share > noise.BURST_SHARE)
            if self.settings.noise_bursts:
                message = "swell and other bursts of noise held %.0f %% of the energy, and were scaled down"
                self._took("Bursts of noise", list(map(noise.without_bursts, self.surveys)), message, 100 * share)

    def _delay(self, near: NearTraces) -> float:
        if {near.measured_delay(), self.settings.water_velocity, self.settings.wavelet_delay} == {None}:
            log.warning(
                "neither a direct wave nor multiples show the wavelet's delay, so it comes from the sea floor's "
                "moveout in water of %.0f m/s; set processing.water_velocity or processing.wavelet_delay",
                WATER,
            )
        return round(near.delay(self.settings.water_velocity or WATER), 4)

    def shape_wavelet(self, near: NearTraces | None) -> None:
        """At sea, the direct wave or the multiples give its delay, and the floor's reflection its phase."""
        settings, survey = self.settings, self.traces.z
        self.delay = near.delay(settings.water_velocity) if near else 0.0
        late = near is not None and self.delay > LATE * near.period
        self.has_multiples = late  # nobody takes them out before shaping the wavelet
        if settings.signature is None:
            settings = filled(settings, wavelet=MINIMUM_PHASE if late else ZERO_PHASE)
        elif settings.wavelet:
            raise InputError("processing.signature takes the place of processing.wavelet; remove one of them")
        self.settings = settings
        if settings.wavelet == ZERO_PHASE and not settings.wavelet_delay:
            return
        spectrum, response = TraceSpectrum(survey, near), advance(survey.time, 0)
        if settings.signature:
            response = spectrum.from_signature(settings.signature)
        elif settings.wavelet == MINIMUM_PHASE:
            # The sea's multiples change along the line, so they are left out of the wavelet where they can be.
            length = np.clip(0.8 * near.floor_time.min(), *BUBBLE) if near else _LAND_WAVELET * spectrum.period
            response = spectrum.from_minimum_phase(length)
        calibrated = near is not None and settings.wavelet != ZERO_PHASE
        if calibrated:
            self.delay = self._delay(NearTraces(survey, response))
        self.settings = settings = filled(settings, wavelet_delay=self.delay)
        self.delay -= settings.wavelet_delay
        response = response * advance(survey.time, settings.wavelet_delay)
        if calibrated:
            response *= np.exp(1j * (LINE_SOURCE - NearTraces(survey, response).floor_phase()))
        surveys = [filtered(at_sea_level(each) if calibrated else each, response) for each in self.surveys]
        self.displays.wavelets = spectrum.wavelets(response)
        message = "the wavelet was taken as %s, shaped to zero phase, and moved %.0f ms earlier"
        self._took("Wavelet", surveys, message, settings.wavelet or "the signature", 1000 * settings.wavelet_delay)

    def find_sea(self, near: NearTraces | None, towed: bool) -> None:
        settings, survey = self.settings, self.traces.z
        if near and (settings.wavelet != ZERO_PHASE or settings.wavelet_delay):
            near = NearTraces(survey)
        velocity = settings.water_velocity or (near and near.water_velocity())
        if settings.water_depth:
            self.sea = Sea(float(round(velocity or WATER)), *np.transpose(settings.water_depth))
        elif near and near.velocity and velocity:
            self.sea = near.sea(float(round(velocity)))
            if near.may_be_a_multiple():
                log.warning(
                    "the near offsets are too long to prove that the reflection from %.0f m is the sea floor, and not "
                    "its multiple. Check that depth against a chart, and give processing.water_depth",
                    np.median(self.sea.depth),
                )
            if settings.demultiple is False:  # the stations then keep their depths
                self.sea = self.sea.deeper_by(-mean_elevation(survey))
        elif asked := [word for word in ("demultiple", "hold_water", "water_velocity") if getattr(settings, word)]:
            raise InputError(
                f"processing.{asked[0]} needs the sea floor, but the near offsets of {survey.name} show no first "
                "reflection at the velocity of water; give processing.water_depth, or remove the key"
            )
        elif towed and settings.demultiple is None:
            log.warning(
                "the stations of %s are under water, but no sea floor was found in its near offsets, so any multiples "
                "stay in. Give processing.water_depth, or set processing.demultiple = false",
                survey.name,
            )
        self.has_multiples = self.has_multiples or bool(near and near.has_multiples())
        at_sea = self.sea is not None
        self.settings = filled(settings, demultiple=at_sea and (self.has_multiples or towed), hold_water=at_sea)
        if self.sea:
            self.period = near.period if near else TraceSpectrum(survey).period
            self.settings = filled(self.settings, water_velocity=self.sea.velocity)
            depths = self.sea.depth.min(), self.sea.depth.max()
            log.info("the sea is %.0f to %.0f m deep, at %.0f m/s", *depths, self.sea.velocity)

    def sea_below(self, datum: float | str | None) -> Sea | None:
        """With its depths below a value of `processing.datum`."""
        survey = self.traces.z
        datum = default_datum(survey) if datum is None else datum
        if isinstance(datum, str) or survey.source_elevation is None:  # depth 0 is at the stations
            datum = 0 if self.settings.demultiple else mean_elevation(survey)
        return self.sea and self.sea.deeper_by(datum)

    def primaries(self, backend: Backend) -> Survey:
        """The first component, after the demultiple if there is one. That is the heavy step, and is taken once."""
        if not (self.sea and self.settings.demultiple):
            return self.traces.z
        if self._primaries is None:
            self._primaries, share = demultipled(backend, at_sea_level(self.traces.z), self.sea, self.period)
            note = f"multiples of the sea's surface held {100 * share:.0f} % of the energy, and were subtracted"
            self.displays.add("Multiples", self._primaries, note)
            log.info("%s", note)
        return self._primaries


def clean(traces: Components, settings: CleaningSettings) -> Cleaned:
    """Of sorted components. A sea is sought only in data of one component, recorded near sea level."""
    if traces.x and settings.demultiple:
        raise InputError("processing.demultiple is for one component, recorded near the sea's surface; remove it")
    cleaned = Cleaned(traces, settings, Displays(traces.z))
    cleaned.edit_noise()
    near = NearTraces(cleaned.traces.z) if not traces.x and near_sea_level(traces.z) else None
    towed = not traces.x and is_towed(traces.z)
    near = near if near and near.is_at_sea(towed) else None
    cleaned.shape_wavelet(near)
    cleaned.find_sea(near, towed)
    return cleaned
