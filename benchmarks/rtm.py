"""Reverse-time migration against the one-way image: the base of a salt body, a vertical flank, backscatter and time.

usage: python benchmarks/rtm.py [PICTURE]      needs GPUMVA_SHARED, and takes about 90 seconds

The "plain correlation" has constant density and no Laplacian, but the same spectrum and phase.
"""

import sys
import time
from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure
from page import markdown
from scipy import ndimage
from scipy.interpolate import CubicSpline
from scoring import placement, reference_survey

import gpumva
from gpumva import Axis, Grid, Model, Survey
from gpumva import operators as op
from gpumva.core.medium import Medium
from gpumva.gathers.backscatter import PlainCorrelation
from gpumva.gathers.reverse_time import ReverseTimeMigration
from gpumva.gathers.reverse_time_plan import ReverseTimePlan
from gpumva.workflow.runs import make_problem

IMAGERS = "one-way", "rtm"
FLANK, BED = 2505.0, 1105.0  # m: the x of the flank, and the depth of a level bed beside it
FLANK_DEPTHS = 450.0, 850.0  # clear of its two corners, which diffract into any image
SEARCH = np.arange(-100.0, 101.0)  # m round the truth, within which an event is picked
BLUR = 100.0  # m, of the Gaussian that leaves only the backscatter


class ConstantDensity(ReverseTimePlan):
    def model_around(self, cells: Grid) -> Model:
        model = super().model_around(cells)
        return replace(model, fields={**model.fields, "density": np.full(model.grid.shape, 2000.0)})


def plain_correlation(backend, survey: Survey, model: Model) -> np.ndarray:
    problem = make_problem(backend, survey, model)
    grid = problem.plan.result_grid
    layout = ConstantDensity(problem.plan, Medium.of(grid, problem.plan.slowness(grid)))
    return ReverseTimeMigration(backend, layout, problem.survey, condition=PlainCorrelation).image()


def backscatter(image: np.ndarray, grid: Grid, zone: np.ndarray, beds: np.ndarray) -> float:
    """The RMS of the blurred image in a `zone`, over that of what the blur takes out among some `beds`."""
    blurred = ndimage.gaussian_filter(image, [BLUR / axis.step for axis in grid.axes])
    return float(np.sqrt(np.mean(blurred[zone] ** 2) / np.mean((image - blurred)[beds] ** 2)))


def recorded(backend, model: Model, without: Model, shots: np.ndarray, receivers: np.ndarray, seconds: float) -> Survey:
    """The waves in a `model` less those in one `without` its reflectors, from a Ricker wavelet of 10 Hz."""
    source_x, receiver_x = np.repeat(shots, len(receivers)), np.tile(receivers, len(shots))
    record, times, traces = Axis.covering(0, seconds, 0.008), Axis(41, 0.008, -0.16), []
    for rock in (model, without):
        propagator = op.Acoustic(backend, rock, record, (2, 27.5), wavelet_time=times)
        modelling = op.Modelling(propagator, np.c_[0 * source_x, source_x], np.c_[0 * receiver_x, receiver_x])
        traces.append(backend.to_host(modelling @ np.tile(op.ricker(times, 10), (len(shots), 1))))
    return Survey(traces[0] - traces[1], record, source_x, receiver_x)


def flank_survey(backend, shot_interval: float) -> tuple[Survey, Model]:
    """A wall of salt and a dense bed in a gradient. The model that comes with it has only the gradient."""
    grid = Grid(Axis(131, 10.0), Axis(321, 10.0))
    z, x = np.meshgrid(grid.z.values, grid.x.values, indexing="ij")
    gradient = Model(1600 + 1.6 * z, grid)
    velocity = np.where((x > FLANK) & (z > 205), 4500, gradient.velocity)
    earth = Model(velocity, grid, fields={"density": np.where(z > BED, 2400, 2000)})
    shots, receivers = np.arange(200.0, 2001, shot_interval), np.arange(100.0, 2301, 25)
    return recorded(backend, earth, gradient, shots, receivers, 2.6), gradient


def flank_in(result) -> tuple[float, float]:
    """The flank's amplitude over that of the bed, and the worst error of its place in metres."""
    z, x = result.grid.z.values, result.grid.x.values
    rows = result.image[(z >= FLANK_DEPTHS[0]) & (z <= FLANK_DEPTHS[1])]
    across = CubicSpline(x, rows, axis=1)(FLANK + SEARCH)
    bed = result.image[np.abs(z - BED) < 50][:, (x > 600) & (x < 1400)].max(axis=0).mean()
    return float(np.abs(across.mean(axis=0)).max() / bed), float(np.abs(SEARCH[across.argmax(axis=1)]).max())


def salt_base(model: Model) -> dict[int, float]:
    """Its depth in each column where the salt is over 300 m thick. A cell that it cuts counts by its slowness."""
    z, is_salt, depths = model.grid.z, model.velocity > 0.998 * model.velocity.max(), {}
    for column in np.flatnonzero(is_salt.sum(axis=0) * z.step > 300):
        last = np.flatnonzero(is_salt[:, column])[-1]
        slowness = 1 / model.velocity[last : last + 5, column]
        shares = (slowness[-1] - slowness) / (slowness[-1] - slowness[0])
        depths[int(column)] = z.first + z.step * (last - 0.5 + shares.sum())
    return depths


def base_errors(image: np.ndarray, model: Model) -> str:
    """The base is a trough, since the impedance falls there."""
    traces = ((CubicSpline(model.grid.z.values, image[:, column]), depth) for column, depth in salt_base(model).items())
    errors = np.abs([SEARCH[trace(depth + SEARCH).argmin()] for trace, depth in traces])
    return f"{np.median(errors):.0f}, {errors.max():.0f}"


def timed(*arguments, **keys) -> tuple:
    started = time.process_time()
    return gpumva.migrate(*arguments, **keys), time.process_time() - started


def draw(path: str, images: list[np.ndarray]) -> None:
    figure = Figure((16, 12), layout="tight")
    for axes, image in zip(figure.subplots(3, 2).flat, images, strict=True):
        clip = np.percentile(np.abs(image), 99)
        axes.imshow(image, cmap="gray", vmin=-clip, vmax=clip, aspect="auto")
    figure.savefig(path)


def main(picture: str | None = None) -> None:
    backend, folder = gpumva.get_backend("cpu", threads=1), reference_survey("salt_body")
    flanks = [gpumva.migrate(*flank_survey(backend, 100), image_only=True, backend=backend, imager=i) for i in IMAGERS]
    strengths, places = zip(*map(flank_in, flanks), strict=True)

    survey = gpumva.read_segy(folder / "shots.sgy")
    model = Model.from_array(np.load(folder / "true_vp.npy"), placement(folder)["spacing"])
    alone, image_times = zip(
        *(timed(survey, model, image_only=True, backend=backend, imager=i) for i in IMAGERS), strict=True
    )
    whole, whole_times = zip(*(timed(survey, model, backend=backend, imager=i) for i in IMAGERS), strict=True)
    images = [alone[0].image, alone[1].image, plain_correlation(backend, survey, model)]

    z, x = np.meshgrid(model.grid.z.values, model.grid.x.values, indexing="ij")
    is_salt = model.velocity > 0.998 * model.velocity.max()
    above = is_salt.any(axis=0) & (z > 2 * BLUR) & (z < z[is_salt.argmax(axis=0), 0] - 2 * BLUR)
    beside = ~is_salt.any(axis=0) & (x > survey.shot_x[0]) & (x < survey.shot_x[-1]) & (z > 600)
    rows = [
        ("", "One-way", "RTM", "Plain correlation"),
        ("Base of the salt: median and worst error, m", *(base_errors(image, model) for image in images)),
        (
            "Backscatter above it, over the beds beside it",
            *(f"{backscatter(i, model.grid, above, beside):.2f}" for i in images),
        ),
        ("Vertical flank: amplitude over a level bed's", *(f"{each:.2f}" for each in strengths), ""),
        ("Its worst error, m", "", f"{places[1]:.0f}", ""),
        ("Time for the image", 1, f"{image_times[1] / image_times[0]:.0f}", ""),
        ("Time with gathers and uncertainty", 1, f"{whole_times[1] / whole_times[0]:.0f}", ""),
    ]
    print("\n".join(markdown(rows)))
    print("processor seconds:", *(f"{each:.1f}" for each in (*image_times, *whole_times)))
    if picture:
        gathers = whole[1].gathers[:, :, 40:-40:20].transpose(1, 2, 0)
        draw(picture, [*images, gathers.reshape(len(gathers), -1), *(each.image for each in flanks)])


if __name__ == "__main__":
    main(*sys.argv[1:])
