"""Whole migrations: against the bare SciPy loop, against a gradient, and on one thread and two.

usage: python benchmarks/migration.py      needs the `benchmarks` extra
"""

from functools import partial

import numpy as np
from scoring import reference_survey, stored_model
from split_step import scipy_loop
from stopwatch import best_times
from threadpoolctl import threadpool_limits

import gpumva
from gpumva import operators as op
from gpumva.gathers.plan import MigrationSettings
from gpumva.methods import METHODS
from gpumva.workflow.runs import make_problem


def shot_profiles() -> None:
    """768 x 256, 128 frequencies, 64 shots and the default references, from spectra to the image."""
    grid = gpumva.Grid(gpumva.Axis(256, 10.0), gpumva.Axis(768, 12.5))
    slowness = 1 / (1800 + 0.6 * grid.z.values[:, None] + 100 * np.sin(grid.x.values / 700))
    frequencies, shot_x, rng = np.linspace(4, 40, 128), np.linspace(1600, 8000, 64), np.random.default_rng(0)
    shot, receiver_x = np.repeat(np.arange(64), 120), (shot_x[:, None] + np.linspace(-1500, 1500, 120)).ravel()
    spectra = rng.standard_normal((128, 2 * len(shot)), np.float32).view(np.complex64)

    def migrate(threads: int) -> None:
        propagator = op.Propagator(
            gpumva.get_backend("cpu", threads=threads), grid, frequencies, MigrationSettings().reference_ratio
        )
        codes = op.shot_codes(frequencies, 64)
        source = op.source_wavefield(propagator, codes, shot_x)
        migration = op.Migration(propagator, slowness, source, op.Imaging(stacked=True))
        (migration @ op.Encoding(propagator, codes, receiver_x, shot)).forward(spectra)

    field = rng.standard_normal((4, 32, 2 * 768), np.float32).view(np.complex64)
    tables = np.ones((4, 255, 768), np.complex64)
    one, two, loop = best_times(
        [partial(migrate, 1), partial(migrate, 2), partial(scipy_loop, field, tables, tables)], 3
    )
    samples = 2 * 128 * 64 * 768
    print(f"| Shot profiles over the single-reference SciPy loop | {loop / field.size / (one / samples):.1f} |")
    print(f"| The same on two threads, over one | {one / two:.2f} |")


def gradients() -> None:
    """Of awemva's objective on marmousoft, with the objective's own arithmetic."""
    folder = reference_survey("marmousoft")
    survey, start = gpumva.read_segy(folder / "shots.sgy"), stored_model(folder, "start_vp")
    method, works = METHODS["awemva"], []
    for threads in (1, 2):
        problem = make_problem(gpumva.get_backend("cpu", threads=threads), survey, start)
        stage = method.stage_maker(problem)(0, np.zeros(0, np.float32))
        works.append(partial(stage.gathers.migrate, stage.medium(stage.anchor)[0]))
        works.append(partial(method.solver(stage).start, stage.anchor))
    migration, gradient, migration_two, gradient_two = best_times(works, 5)
    print(f"| An objective and its gradient, in migrations, on one thread | {gradient / migration:.2f} |")
    print(f"| The same on two threads | {gradient_two / migration_two:.2f} |")
    print(f"| That gradient on two threads, over one | {gradient / gradient_two:.2f} |")


if __name__ == "__main__":
    print("| Measure | Ratio |\n|---|---|")
    with threadpool_limits(1):
        shot_profiles()
        gradients()
