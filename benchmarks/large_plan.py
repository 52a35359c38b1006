"""The dry run of configs/large_3d.toml on 32 GPUs of 80 GB, for each 3D method. These are estimates.

usage: python benchmarks/large_plan.py
"""

from accuracy import ROOT
from page import markdown

import gpumva
from gpumva.workflow.commands.config_file import Config

if __name__ == "__main__":
    config = Config(ROOT / "configs" / "large_3d.toml")
    job = config.planned_survey(), config.initial(), config.settings
    estimate = gpumva.estimate(*job, method=["image-wave", "sog", "awemva"], gpus=32, memory="80GB")
    rows = [("Method", "GPU memory, at least", "Host memory", "Traces", "Sent in an iteration, at most")]
    for each, load in zip(estimate.methods, estimate.loads, strict=True):
        sizes = each.least_memory, *load
        rows.append((f"`{each.settings['inversion']['method']}`", *(f"{size / 1e9:.0f} GB" for size in sizes)))
    print(*markdown(rows), sep="\n")
