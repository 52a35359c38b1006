"""The surveys of the stages, modelled on the host. A rehearsal takes tiny ones in their place."""

from pathlib import Path

import areal_surveys
import numpy as np
from analytic import flat_layers, lattice, small_volume, spread

import gpumva
from acceptance.node import Node
from gpumva.workflow.commands import iteration_times

CONFIGS = Path(__file__).resolve().parents[2] / "configs"


def _tiny(node: Node, in_3d: bool) -> Path:
    if in_3d:
        survey = small_volume(lattice([0, 240, 480], [0, 240]))
    else:
        stations = spread(np.arange(0, 601, 100), np.arange(-700, 701, 70))
        survey = flat_layers(*stations, [450], [2000], gpumva.Axis(56, 0.016), 7)
    gpumva.write_segy(path := node.folder / "tiny.sgy", survey)
    return path


def example(node: Node, name: str) -> Path:
    """The data of one in configs/; with two components, the vertical one."""
    if node.rehearsal:
        return _tiny(node, name == "patch")
    (config := node.folder / f"{name}.toml").write_text((CONFIGS / f"{name}.toml").read_text())
    return gpumva.run_model(config, overwrite=True, backend="cpu")


def lens(node: Node) -> Path:
    """That of the demo."""
    if node.rehearsal:
        return _tiny(node, False)
    gpumva.write_segy(path := node.folder / "lens.sgy", iteration_times.demo_survey(gpumva.get_backend("cpu")))
    return path


def towed_streamers(node: Node) -> Path:
    if node.rehearsal:
        return _tiny(node, True)
    areal_surveys.write(node.folder / "streamers", "streamers", backend="cpu")
    return node.folder / "streamers" / "shots.sgy"


def long_line(node: Node) -> Path:
    """Of 25 km. It is modelled once."""
    import long_line

    return _tiny(node, False) if node.rehearsal else long_line.write_line(25).resolve() / "shots.sgy"
