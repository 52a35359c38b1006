"""The steps that raw records need before any velocity is known. Each is taken only if the data show its cause."""

from functools import partial

from gpumva.config.schema import filled
from gpumva.core.spectra import filtered
from gpumva.errors import InputError
from gpumva.processing.cleaned import Cleaned
from gpumva.processing.common import noise
from gpumva.processing.common.echo import find_echoes
from gpumva.processing.common.editing import is_towed, near_sea_level
from gpumva.processing.displays import Displays
from gpumva.processing.land import steps as land
from gpumva.processing.marine import steps as marine
from gpumva.processing.marine.near_traces import NearTraces
from gpumva.processing.pipeline import Components
from gpumva.processing.settings import NO_CLEANING, CleaningSettings
from gpumva.runtime.logs import logger
from gpumva.runtime.phases import phase

log = logger(__name__)


@phase("noise")
def _edit_noise(cleaned: Cleaned) -> None:
    for word, step, name, message in (
        ("despike", noise.despiked, "Spikes", "despiking mended %d samples"),
        ("fix_polarity", noise.with_one_polarity, "Reversed channels", "%d reversed traces were put right"),
    ):
        if getattr(cleaned.settings, word) is not False:
            surveys, counts = zip(*map(step, cleaned.surveys), strict=True)
            cleaned.settings = filled(cleaned.settings, **{word: any(counts)})
            if any(counts):
                cleaned.took(name, list(surveys), message, sum(counts))
    if cleaned.settings.noise_bursts is not False:
        share = max(map(noise.burst_share, cleaned.surveys))
        cleaned.settings = filled(cleaned.settings, noise_bursts=share > noise.BURST_SHARE)
        if cleaned.settings.noise_bursts:
            message = "swell and other bursts of noise held %.0f %% of the energy, and were scaled down"
            cleaned.took("Bursts of noise", list(map(noise.without_bursts, cleaned.surveys)), message, 100 * share)


def _remove_echoes(cleaned: Cleaned, at_sea: bool) -> None:
    """At sea they are sought only on request, since the steps for the wavelet and the multiples deal with them."""
    asked = cleaned.settings.source_echoes
    echoes = find_echoes(cleaned.traces.z) if asked or not at_sea else None
    if not cleaned.wants("source_echoes", bool(echoes)):
        cleaned.echoes_left = echoes
    elif echoes:
        message = "echoes of the source were removed. The strongest followed every event by %.0f ms, at %.0f %%"
        step = partial(filtered, response=echoes.inverse)
        cleaned.apply("Echoes of the source", step, message, 1000 * echoes.delay, 100 * echoes.size)
    else:
        log.info("the traces show no echo of the source, so none was removed")


def _untouched(traces: Components, settings: CleaningSettings) -> Cleaned:
    """Those of a 3D survey."""
    off = {word: no for word, no in NO_CLEANING.items() if word in vars(settings)}
    if asked := [word for word, value in vars(settings).items() if value not in (None, off.get(word))]:
        raise InputError(f"{traces.z.name}: processing.{asked[0]} is for 2D lines, and this survey is 3D; remove it")
    return Cleaned(traces, filled(settings, **off), Displays(traces.z))


@phase("the steps for raw records")
def clean(traces: Components, settings: CleaningSettings, level: bool = False) -> Cleaned:
    """Of sorted components. A sea is sought only in data of one component, recorded near sea level.

    `level` says that the elevations are not to be used.
    """
    if traces.z.is_3d:
        return _untouched(traces, settings)
    if traces.x and settings.demultiple:
        raise InputError("processing.demultiple is for one component, recorded near the sea's surface; remove it")
    if traces.x and settings.radon:
        raise InputError("processing.radon is for one component; remove it")
    cleaned = Cleaned(traces, settings, Displays(traces.z))
    _edit_noise(cleaned)
    near = NearTraces(cleaned.traces.z) if not traces.x and near_sea_level(traces.z) else None
    towed = not traces.x and is_towed(traces.z)
    near = near if near and near.is_at_sea(towed) else None
    marine.shape_wavelet(cleaned, near)
    marine.find_sea(cleaned, near, towed)
    at_sea = towed or near is not None or cleaned.sea is not None
    _remove_echoes(cleaned, at_sea)
    shaped = cleaned.displays.wavelets
    land.correct_near_surface(cleaned, settings, at_sea, level)
    if cleaned.displays.wavelets is not shaped:  # the first breaks gave a signature, with its echoes
        cleaned.echoes_left = None
    is_raw = cleaned.settings.demultiple or cleaned.settings.residual_statics
    if traces.x or not is_raw:  # otherwise each method's start decides
        cleaned.wants("radon", False)
    return cleaned
