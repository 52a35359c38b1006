"""Separation of PP and PS reflections from vertical and horizontal components."""

from dataclasses import replace

import numpy as np
import scipy  # which loads a submodule when it is first used
from scipy import fft

from gpumva.core import Survey, ramp, typical_spacing
from gpumva.errors import InputError
from gpumva.processing.common.preprocessing import Preprocessing
from gpumva.runtime import storage
from gpumva.runtime.logs import logger

log = logger(__name__)

_SAME_PLACE = 0.05  # metres
_UNPAIRED = 0.1  # of the traces. If more lack their twin, the two files are not of one survey


def _paired(z: Survey, x: Survey) -> tuple[Survey, Survey]:
    """Without the few traces that only one of them has."""
    places = [np.c_[each.source_x, each.receiver_x] for each in (z, x)]
    ours, theirs = (scipy.spatial.KDTree(b).query(a, p=np.inf)[0] <= _SAME_PLACE for a, b in (places, places[::-1]))
    unpaired = np.count_nonzero(~ours) + np.count_nonzero(~theirs)
    if not 0 < unpaired <= _UNPAIRED * len(ours):
        return z, x
    log.warning("%s and %s: %d traces are in one component only, and are left out", z.name, x.name, unpaired)
    return z.select(ours), x.select(theirs)


def matched_components(z: Survey, x: Survey) -> tuple[Survey, Survey]:
    """Both in one order, or an error that says how their geometry differs."""
    (z, x), names = _paired(z.sorted(), x.sorted()), f"{z.name} and {x.name}"
    remedy = "the two components must hold the same traces"
    if len(z.samples) != len(x.samples):
        raise InputError(f"{names} have {len(z.samples)} and {len(x.samples)} traces; {remedy}")
    if z.time != x.time:
        axes = " and ".join(f"{t.count} samples of {t.step:g} s from {t.first:g} s" for t in (z.time, x.time))
        raise InputError(f"{names} have {axes}; {remedy}, on the same time axis")
    for kind, ours, theirs in (("source", z.source_x, x.source_x), ("receiver", z.receiver_x, x.receiver_x)):
        if (apart := np.flatnonzero(np.abs(ours - theirs) > _SAME_PLACE)).size:
            raise InputError(
                f"{names} differ in the {kind} position of {apart.size} traces, first at {ours[apart[0]]:g} and "
                f"{theirs[apart[0]]:g} m; {remedy}"
            )
    if all(np.array_equal(z.samples[block], x.samples[block]) for block in storage.blocks(z.samples, x.samples)):
        raise InputError(f"{names} hold the same samples; give the vertical component as z and the horizontal one as x")
    return z, x


def separate(z: Survey, x: Survey, steps: Preprocessing, vp: np.ndarray, vs: np.ndarray) -> tuple[Survey, Survey]:
    """PP and PS, from the components down and towards larger x. `vp` and `vs` are under each shot's receivers.

    Each shot is split into plane waves. P moves along its ray and S across its own, and since those
    two directions are not at right angles, the components are resolved along oblique axes (Lu and others, 2012):

        P = (X sin(s) - Z cos(s)) / cos(p - s)        S = (X cos(p) + Z sin(p)) / cos(p - s)

    The direct wave is muted first. The ground is taken to have no free surface.
    """
    t, length = z.time.values, fft.next_fast_len(int(1.25 * z.time.count), real=True)
    frequency = fft.rfftfreq(length, z.time.step)
    band = (frequency > 0.5 * steps.band[0]) & (frequency < 1.2 * steps.band[1])
    spacing, out = typical_spacing(z.receiver_x, z.shot) or 1.0, [storage.allocate(*z.samples.shape) for _ in "ps"]
    start, scale = steps.mute_time(z.offset).clip(t[0] - 2 * steps.period)[:, None], storage.peak(z.samples)
    for shot, traces in enumerate(np.split(np.arange(len(z.shot)), np.flatnonzero(np.diff(z.shot)) + 1)):
        # Narrower than the mute that follows, which would otherwise be applied twice.
        live = ramp(t, start[traces] - 0.25 * steps.period, start[traces] + 0.25 * steps.period).astype(np.float32)
        down, along = (fft.rfft(component.samples[traces] / scale * live, length) for component in (z, x))
        offset = z.offset[traces]
        k = fft.fftfreq(min(2 * round(np.ptp(offset) / spacing) + 3, 8 * len(traces)), spacing)
        analyse = np.exp(2j * np.pi * np.outer(k, offset)).astype(np.complex64)
        slope = k[:, None] / frequency[band]
        p, s = np.arcsin((slope * vp[shot]).clip(-0.95, 0.95)), np.arcsin((slope * vs[shot]).clip(-0.95, 0.95))
        big_z, big_x = (analyse @ spectrum[:, band] / np.cos(p - s) for spectrum in (down, along))
        # Only the departure from P = -Z and S = X goes through the transform, so irregular spacing harms only that.
        level = np.cos(p - s)
        changes = (big_x * np.sin(s) - big_z * (np.cos(s) - level), big_x * (np.cos(p) - level) + big_z * np.sin(p))
        for result, spectrum, change in zip(out, (-down, along), changes, strict=True):
            spectrum[:, band] += analyse.conj().T @ change.astype(np.complex64) / len(k)
            result[traces] = fft.irfft(spectrum, length)[:, : len(t)]
        storage.release(z.samples, x.samples, *out)
    return replace(z, samples=out[0]), replace(z, samples=out[1], name=x.name)
