"""What the field adds to the waves."""

import numpy as np
from own_surveys import with_swell

import gpumva
from family.design import Design
from gpumva.core import ramp
from gpumva.core.resampling import delayed


def _hiss(design: Design, name: str, shape: tuple[int, ...], time: gpumva.Axis) -> np.ndarray:
    """Of unit RMS, in a band that is wider than the source's."""
    ratio = np.fft.rfftfreq(time.count, time.step) / design.frequency
    spectra = np.fft.rfft(design.stream(name).standard_normal(shape)) * ramp(ratio, 0, 0.3) * ramp(ratio, 4, 1)
    noise = np.fft.irfft(spectra, time.count)
    return noise / noise.std()


def _bursts(design: Design, count: int, time: gpumva.Axis) -> np.ndarray:
    """Loud stretches and single spikes on a few of so many traces, in units of the late reflections."""
    rng = design.stream("bursts")
    middle, length = rng.uniform(0, time.last, (count, 1)), rng.uniform(0.7, 3, (count, 1)) / design.frequency
    loudness = rng.uniform(10, 40, (count, 1)) * (rng.random((count, 1)) < design.uniform("burst share", 0.01, 0.04))
    noise = _hiss(design, "burst noise", (count, time.count), time)
    noise *= loudness * np.exp(-(((time.values - middle) / length) ** 2))
    noise[rng.integers(count, size=count // 200), rng.integers(time.count, size=count // 200)] += 200
    return noise


def with_noise(design: Design, survey: gpumva.Survey) -> np.ndarray:
    """Its traces. A fault of a streamer stays with the channel, and any other stays with the station."""
    traces, time = np.array(survey.samples, float), survey.time
    # The RMS of the late reflections, from their lower quartile, which ground roll hardly raises.
    level = 3.14 * np.percentile(np.abs(traces[:, time.count // 2 :]), 25)
    is_towed = design.is_at_sea and design.top != "nodes"
    places = survey.source_x, survey.offset if is_towed else survey.receiver_x
    shot, receiver = (np.unique(x.round(1), return_inverse=True)[1] for x in places)

    def at_both_ends(name: str) -> np.ndarray:
        values = design.stream(name).standard_normal((2, len(traces)))
        return values[0, shot] + values[1, receiver]

    def some_receivers(name: str, most: float) -> np.ndarray:
        count = int(np.ceil(design.uniform(f"{name} share", 0.01, most) * receiver.max()))
        return np.isin(receiver, design.stream(f"{name} receivers").choice(receiver.max() + 1, count, replace=False))

    if design.has("statics"):
        seconds = design.uniform("static size", 0.03, 0.13) / design.frequency * at_both_ends("station statics")
        traces = delayed(traces, seconds / time.step)
    traces += level * 0.1 * 10 ** design.uniform("noise", 0, 1) * _hiss(design, "random noise", traces.shape, time)
    if design.has("swell"):
        traces = with_swell(traces, time, design.uniform("swell size", 0.5, 2) * level, design.stream("swell noise"))
    if design.has("bursts"):
        traces += level * _bursts(design, len(traces), time)
    if design.has("coupling"):
        traces *= np.exp(design.uniform("coupling size", 0.15, 0.35) * at_both_ends("station gains"))[:, None]
    if design.has("reversed"):
        traces[some_receivers("reversed", 0.03)] *= -1
    if design.has("dead"):
        traces[some_receivers("dead", 0.05)] = 0
    return traces
