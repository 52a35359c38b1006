"""The wavelet of each kind of source."""

import numpy as np
from scipy import signal

import gpumva
from family.design import Design
from gpumva.core import ramp

TOP = 2.05  # times the survey's frequency: no source sends more than a few per cent of its peak above that
_SAMPLES = 2048
_BEFORE, _AFTER = 3.0, 9.0  # periods that a wavelet may last on each side of the shot


def _filters(design: Design, ratio: np.ndarray) -> np.ndarray:
    """A causal band, at these multiples of the survey's frequency."""
    low, high = design.uniform("low cut", 0.25, 0.5), design.uniform("high cut", 1.25, 1.42)
    cuts = signal.butter(4, low, "highpass", analog=True), signal.butter(8, high, analog=True)
    return np.prod([signal.freqs(*cut, ratio)[1] for cut in cuts], axis=0)


def _spectrum(design: Design, ratio: np.ndarray) -> np.ndarray:
    if design.has("vibrator"):  # a correlated sweep with short tapers, which rings
        low, high = design.uniform("low cut", 0.35, 0.55), design.uniform("high cut", 1.5, 1.75)
        return ramp(ratio, low - 0.15, low + 0.15) * ramp(ratio, high + 0.15, high - 0.15)
    band = _filters(design, ratio)
    if design.has("zero-phase"):
        return np.abs(band)
    if design.has("air-gun"):
        bubble = design.uniform("bubble", 0.2, 0.45) * np.exp(-0.5 * ratio**2)
        return band / (1 - bubble * np.exp(-2j * np.pi * ratio * design.uniform("bubble period", 1.3, 2.2)))
    return band


def wavelet_of(design: Design, step: float, derivatives: int) -> tuple[gpumva.Axis, np.ndarray]:
    """Its times and its samples. It makes up for so many `derivatives` by time.

    It also makes up for the half integral that a line source takes, so that it arrives as from a point in the field.
    """
    ratio = np.fft.rfftfreq(_SAMPLES, step)[1:] / design.frequency
    samples = np.fft.irfft(np.r_[0, _spectrum(design, ratio) / (1j * ratio) ** (derivatives - 0.5)])
    is_causal, period = design.has("causal") or design.has("air-gun"), 1 / design.frequency
    before, after = (0, _AFTER) if is_causal else (_BEFORE, _BEFORE)
    lead = round(before * period / step)
    time = gpumva.Axis.covering(-lead * step, after * period, step)
    taper = ramp(np.abs(time.values), after * period, 0.6 * after * period)
    return time, taper * np.roll(samples, lead)[: time.count] / np.abs(samples).max()
