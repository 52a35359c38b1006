"""The figures of the processing steps, from the datasets of `Displays`."""

from collections.abc import Iterator, Mapping

from gpumva.core import Dataset
from gpumva.report.drawing import Sheet, extent, show_amplitude, title


def _step(datasets: Mapping[str, Dataset], index: int) -> bytes:
    t, offset, x, shots, stacks = (
        datasets[f"processing/{name}"].values for name in ("t", "offset", "x", "shot", "stack")
    )
    sheet = Sheet(4.8)
    row = iter(sheet.row(4, 0.7))
    for name, panels, across, label in (("Shot", shots, offset, "Offset (m)"), ("Stack", stacks, x, "x (m)")):
        for when, panel, axes in zip(("before", "after"), panels[index - 1 : index + 1], row, strict=False):
            show_amplitude(axes, panel, extent(t, across))
            title(axes, f"{name} {when}")
            axes.set(xlabel=label, ylabel="Time (s)" if (name, when) == ("Shot", "before") else "")
    return sheet.png()


def _wavelet(datasets: Mapping[str, Dataset]) -> bytes:
    sheet = Sheet(3.2)
    (axes,) = sheet.row(1)
    for name, label in (("wavelet", "As recorded"), ("shaped_wavelet", "After shaping")):
        axes.plot(datasets["processing/lag"].values, datasets[f"processing/{name}"].values, label=label)
    axes.axvline(0, color="gray", linewidth=0.7)
    axes.set(xlabel="Time after the arrival (s)", ylabel="Amplitude")
    axes.legend()
    return sheet.png()


def _first_breaks(datasets: Mapping[str, Dataset]) -> bytes:
    names = (
        "t",
        "offset",
        "shot",
        "first_break",
        "fitted_first_break",
        "elevation",
        "refraction_x",
        "refraction_velocity",
    )
    t, offset, shots, picks, fitted, elevation, x, velocity = (datasets[f"processing/{name}"].values for name in names)
    sheet, early = Sheet(4.8), t <= max(1.3 * fitted.max(), t[3])
    shot, model = sheet.row(2)
    traces = shots[0][early]
    shot.pcolormesh(offset, t[early], traces / (abs(traces).max(axis=0) + 1e-30), cmap="gray", vmin=-0.5, vmax=0.5)
    shot.plot(offset, picks, "r.", markersize=4, label="Picked")
    shot.plot(offset, fitted, "c-", linewidth=1, label="Fitted")
    shot.set(xlabel="Offset (m)", ylabel="Time (s)", ylim=(t[early][-1], t[0]))
    shot.legend()
    title(shot, "A shot as recorded")
    sheet.colour_bar(model.imshow(velocity, extent=extent(elevation, x), aspect="auto"), "Velocity (m/s)")
    model.set(xlabel="x (m)", ylabel="Elevation (m)")
    title(model, "The near surface, where rays pass")
    return sheet.png()


def _statics(datasets: Mapping[str, Dataset], kinds: list[str]) -> bytes:
    sheet = Sheet(*[3.0] * len(kinds))
    for kind in kinds:
        (axes,) = sheet.row(1)
        for name, style in (("receiver", ".-"), ("source", "*")):
            x, delay = (datasets[f"processing/{name}_{part}"].values for part in ("x", f"{kind}_delay"))
            axes.plot(x, 1000 * delay, style, linewidth=0.7, label=f"{name.title()}s")
        axes.set(xlabel="x (m)", ylabel="Delay (ms)")
        axes.legend()
        title(axes, f"{kind.title()} statics")
    return sheet.png()


def figures(datasets: Mapping[str, Dataset]) -> Iterator[tuple[str, str, bytes]]:
    """The title, caption and PNG of each."""
    if "processing/step" not in datasets:
        return
    names, notes = ([text.decode() for text in datasets[f"processing/{name}"].values] for name in ("step", "note"))
    for index in range(1, len(names)):
        yield (
            f"Processing: {names[index].lower()}",
            f"{notes[index][:1].upper()}{notes[index][1:]}.",
            _step(datasets, index),
        )
    if "processing/wavelet" in datasets:
        yield (
            "The wavelet",
            "That which the shaping filter takes the traces to have, with its ghosts.",
            _wavelet(datasets),
        )
    if "processing/first_break" in datasets:
        yield "First breaks", "Each pick is where the envelope has risen half way.", _first_breaks(datasets)
    if kinds := [kind for kind in ("refraction", "residual") if f"processing/source_{kind}_delay" in datasets]:
        yield "Statics", "The delay of each station, which was taken out of its traces.", _statics(datasets, kinds)
