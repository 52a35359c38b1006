"""Two-component synthetic surveys by elastic finite differences."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from gpumva.backends import Backend
from gpumva.core import Axis, Model, Profile, Survey
from gpumva.core.model import initial_shear
from gpumva.modelling.born import blank_survey
from gpumva.modelling.sea import gardner_density, water_share
from gpumva.modelling.two_way import Recording, two_way_surveys


def synthesize_elastic(
    vp: Model,
    vs: Model | Profile,
    source_x: np.ndarray,
    receiver_x: np.ndarray,
    time: Axis,
    peak_frequency: float,
    *,
    source_depth: float | None = None,
    receiver_depth: float | Literal["floor"] | None = None,
    free_surface: bool = False,
    elevations: Sequence[Sequence[float]] | None = None,
    reflectors: Sequence[float] | None = None,
    statics: float = 0.0,
    noise: float = 0.0,
    seed: int = 0,
    backend: str | Backend = "auto",
    memory: int | str | None = None,
) -> tuple[Survey, Survey]:
    """Model the particle velocity downwards and towards larger x, from explosions.

    Args:
        vp: The P velocity, with any of the fields "density", "q", "epsilon" and "delta". By default, density follows
            it by Gardner's rule.
        vs: The S velocity. Under the sea's free surface, or with receivers on the floor, that of any water is ignored.
        source_x: Each trace's source position, in metres.
        receiver_x: Each trace's receiver position, in metres.
        time: The samples to record, in seconds.
        peak_frequency: That of the Ricker wavelet in hertz. The wavelet is centred on time 0.
        source_depth: As for `synthesize_two_way`.
        receiver_depth: Likewise.
        free_surface: Likewise. For level land with its Rayleigh waves, give one row of elevations too.
        elevations: Likewise.
        reflectors: Likewise.
        statics: Likewise. Both components have the same.
        noise: The RMS of Gaussian noise in the wavelet's band, relative to that of the vertical component; with
            elevations, of what follows its direct P wave.
        seed: Of the noise and the statics.
        backend: "auto", "cuda", "cpu", "numpy", or one from `get_backend`.
        memory: The budget, in bytes or as in "8 GiB". By default, half of what is free.
    """
    survey = blank_survey(vp, time, peak_frequency, source_x=source_x, receiver_x=receiver_x)
    recording = Recording(peak_frequency, source_depth, receiver_depth, free_surface, elevations, statics, noise, seed)
    water = water_share(vp) if recording.is_at_sea or recording.is_on_floor else np.zeros(vp.grid.shape)
    shear = np.where(water > 0.5, 0, initial_shear(vs, vp).velocity)
    model = replace(vp, fields={"density": gardner_density(vp.velocity, water), **vp.fields, "vs": shear})
    down, along = two_way_surveys(model, survey, recording, reflectors, ("z", "x"), backend, memory)
    return down, along
