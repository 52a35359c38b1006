"""The figures of the processing steps, from the datasets of `Displays`."""

from collections.abc import Iterator, Mapping

import numpy as np

from gpumva.core import Dataset
from gpumva.report.drawing import Sheet, extent, show_amplitude, title

_GROUP = "processing/"


def _step(arrays: Mapping[str, np.ndarray], index: int) -> bytes:
    t, offset, x, shots, stacks = (arrays[name] for name in ("t", "offset", "x", "shot", "stack"))
    sheet = Sheet(4.8)
    row = iter(sheet.row(4, 0.7))
    for name, panels, across, label in (("Shot", shots, offset, "Offset (m)"), ("Stack", stacks, x, "x (m)")):
        for when, panel, axes in zip(("before", "after"), panels[index - 1 : index + 1], row, strict=False):
            show_amplitude(axes, panel, extent(t, across))
            title(axes, f"{name} {when}")
            axes.set(xlabel=label, ylabel="Time (s)" if (name, when) == ("Shot", "before") else "")
    return sheet.png()


def _wavelet(arrays: Mapping[str, np.ndarray]) -> bytes:
    sheet = Sheet(3.2)
    (axes,) = sheet.row(1)
    for name, label in (("wavelet", "As recorded"), ("shaped_wavelet", "After shaping")):
        axes.plot(arrays["lag"], arrays[name], label=label)
    axes.axvline(0, color="gray", linewidth=0.7)
    axes.set(xlabel="Time after the arrival (s)", ylabel="Amplitude")
    axes.legend()
    return sheet.png()


def _first_breaks(arrays: Mapping[str, np.ndarray]) -> bytes:
    t, offset, fitted = arrays["t"], arrays["offset"], arrays["fitted_first_break"]
    velocity, ends = arrays["refraction_velocity"], extent(arrays["elevation"], arrays["refraction_x"])
    sheet, early = Sheet(4.8), t <= max(1.3 * fitted.max(), t[3])
    shot, model = sheet.row(2)
    traces = arrays["shot"][0][early]
    shot.pcolormesh(offset, t[early], traces / (abs(traces).max(axis=0) + 1e-30), cmap="gray", vmin=-0.5, vmax=0.5)
    shot.plot(offset, arrays["first_break"], "r.", markersize=4, label="Picked")
    shot.plot(offset, fitted, "c-", linewidth=1, label="Fitted")
    shot.set(xlabel="Offset (m)", ylabel="Time (s)", ylim=(t[early][-1], t[0]))
    shot.legend()
    title(shot, "A shot as recorded")
    sheet.colour_bar(model.imshow(velocity, extent=ends, aspect="auto"), "Velocity (m/s)")
    model.set(xlabel="x (m)", ylabel="Elevation (m)")
    title(model, "The near surface, where rays pass")
    return sheet.png()


def _statics(arrays: Mapping[str, np.ndarray], kinds: list[str]) -> bytes:
    sheet = Sheet(*[3.0] * len(kinds))
    for kind in kinds:
        (axes,) = sheet.row(1)
        for name, style in (("receiver", ".-"), ("source", "*")):
            x, delay = (arrays[f"{name}_{part}"] for part in ("x", f"{kind}_delay"))
            axes.plot(x, 1000 * delay, style, linewidth=0.7, label=f"{name.title()}s")
        axes.set(xlabel="x (m)", ylabel="Delay (ms)")
        axes.legend()
        title(axes, f"{kind.title()} statics")
    return sheet.png()


def figures(datasets: Mapping[str, Dataset]) -> Iterator[tuple[str, str, bytes]]:
    """The title, caption and PNG of each."""
    arrays = {path.removeprefix(_GROUP): each.values for path, each in datasets.items() if path.startswith(_GROUP)}
    for index in range(1, len(arrays.get("step", ()))):
        name, note = arrays["step"][index].decode(), arrays["note"][index].decode()
        yield f"Processing: {name.lower()}", f"{note[:1].upper()}{note[1:]}.", _step(arrays, index)
    if "wavelet" in arrays:
        caption = "That which the shaping filter takes the traces to have, with its ghosts."
        yield "The wavelet", caption, _wavelet(arrays)
    if "first_break" in arrays:
        yield "First breaks", "Each pick is where the envelope has risen half way.", _first_breaks(arrays)
    if kinds := [kind for kind in ("refraction", "residual") if f"source_{kind}_delay" in arrays]:
        yield "Statics", "The delay of each station, which was taken out of its traces.", _statics(arrays, kinds)
