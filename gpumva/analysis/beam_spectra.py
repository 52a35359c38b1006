"""Spectra of beam gathers at the control points, over the offsets that were recorded."""

from typing import NamedTuple

import numpy as np

from gpumva import operators as op
from gpumva.analysis.flood import Flood
from gpumva.analysis.semblance import RmoSpectra, rmo_spectra
from gpumva.core import Array, Axis, ramp
from gpumva.gathers.beam_gathers import ANALYSED, BeamGathers
from gpumva.operators.separable import Separable, derivative, gaussian_windows

_LEAST_COSINE = 0.44  # of a ray anywhere on its way: beams are poor at wider angles


class Analysis(NamedTuple):
    spectra: RmoSpectra
    offset: np.ndarray  # (z,) about the longest that the spectra use


class BeamAnalysis(BeamGathers):
    def sharpened(self, gathers: Array, z: Axis, cycle: float) -> Array:
        """With high frequencies and strong offsets favoured, for the last digits of r.

        The phase of a reflection drifts with angle, and that passes for moveout. The drift falls with
        frequency, and is greatest where the reflection coefficient nears zero.
        """
        xp = self.backend.xp
        slope = derivative(z, xp)
        gathers = Separable(self.backend, gathers.shape, (None, slope.T @ slope, None)).forward(gathers)
        smoothing = None, gaussian_windows(z, cycle, xp=xp), gaussian_windows(self.points, self.plan.wavelength, xp=xp)
        power = Separable(self.backend, gathers.shape, smoothing).forward(gathers**2)
        return gathers * (power / (power.max(axis=0) + 1e-30)) ** 0.5

    def longest_offset(self, flood: Flood, depths: np.ndarray) -> np.ndarray:
        """For a reflector at each of `depths`: that of the widest ray that is recorded clear of the mute."""
        plan, backend, (down, up) = self.plan, self.backend, flood.media
        angles = np.linspace(0, np.radians(ANALYSED * plan.settings.max_angle), 40)
        positions = np.quantile(self.points.values, (0.3, 0.5, 0.7))
        z, x, angles = map(backend.asarray, (depths[:, None], positions, angles[:, None, None]))
        rays = op.Reflections(down, z, x, 0 * x, angles, up)
        clear = plan.preprocessing.recorded(plan.acquisition.time, rays.offset, rays.time, mute=(1.5, 2), end=(1.5, 2))
        return backend.to_host((rays.offset * (clear > 0) * (rays.cosine > _LEAST_COSINE)).max(axis=0).mean(axis=1))

    def analyse(self, gathers: Array, z: Axis, flood: Flood, reach: float, cycle: float) -> Analysis:
        """Spectra for r within `reach` of 0. `cycle` is the length of one in depth."""
        offsets = self.bins.offsets
        longest = self.longest_offset(flood, z.values)
        weights = ramp(offsets[:, None], 1.1 * longest + 1, 0.85 * longest)
        weights *= (weights > 0.3).sum(axis=0) >= 3
        longest = np.minimum(longest, offsets[-1])
        # A step in r moves the far end of a curve by at most an eighth of a cycle.
        step = min(0.02, cycle / 8 / float(((longest / 2) ** 2 / (2 * z.values + cycle)).max() + 1e-9))
        half = int(np.clip(reach / step, 4, 60))
        r = Axis(2 * half + 1, reach / half, -reach)
        return Analysis(rmo_spectra(self.backend, gathers, z, offsets / 2, weights, r, cycle / 2), longest)

    def cover(self, depth: float, offset: float) -> np.ndarray:
        """Between 0 and 1 at each control point: whether offsets up to this one reach it, clear of the line's ends."""
        bins, x = self.bins, self.points.values
        fresnel = np.sqrt(self.plan.wavelength * depth / 2)
        ends = bins.midpoints[0, bins.offsets <= max(offset, bins.offsets[0])]
        inside = np.minimum(x - ends[:, 0].max(), ends[:, 1].min() - x)
        margin = 1.5 * fresnel + (0.25 * offset if self.components else 0)  # PS reflects nearer the receiver
        return ramp(inside, min(0.5 * margin, inside.max() - margin), min(1.5 * margin, inside.max())) + 1e-6
