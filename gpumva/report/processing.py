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
