"""The locked cases: whole `gpumva invert` runs with minimal configs.

A case is survey-start-method. The start "none" gives no model, and any other names the survey's file of that name.
A plus sign adds one of the `_VARIANTS`.
"""

import json
import subprocess
import sys
from pathlib import Path

from scoring import OUT, facts, reference_survey

CASES = (
    "lens-none-auto",
    "lens-none-image-wave",
    "lens-start-awemva",
    "lens-start-wemva",
    "lens-start-dso",
    "lens-start-sog",
    "lens-start-pig",
    "layers-start-beam",
    "converted-start-beam",
    "marmousoft-none-auto",
    "marmousoft-start-awemva",
    "marine_clean-none-auto",
    "marine-none-auto",
    "shelf-none-auto",
    "slope-none-auto",
    "marmousi-none-auto",
    "marmousi-start-sog",
    "salt-start-sog",
    "salt-start-sog+wave",
    "salt-start-pig",
    "salt-start-pig+wave",
    "east_texas-none-auto",
    "aluminium-none-auto",
    "channel-none-auto",
    "thrust-none-auto",
    "reversal-slow-awemva",
    "faults-fast-awemva",
    "faults-fast-awemva+moveout",
    "faults-slow-awemva",
    "faults-slow-awemva+moveout",
)
# Every method, a sequence, layers and a grid from two components, an update mask, focusing along the line, and
# raw marine records.
IN_CI = ("lens-*", "layers-*", "converted-*", "salt-start-sog", "faults-fast-awemva", "shelf-*")
_VARIANTS = {"wave": 'sensitivity = "wave"', "moveout": "midpoint_focusing = false"}
_OWN_SURVEYS = ("channel", "thrust", "reversal", "faults", "shelf", "slope")


def survey_folder(case: str) -> Path:
    name = case.split("-")[0]
    if name not in _OWN_SURVEYS:
        return reference_survey(name)
    folder = OUT / "surveys" / name
    if not (folder / "survey.json").exists():  # in a process of its own, so that its memory is not counted
        subprocess.run([sys.executable, Path(__file__).with_name("own_surveys.py"), folder.parent, name], check=True)
    return folder


def write_config(case: str, folder: Path) -> Path:
    """The case's config, in a folder that its output will share."""
    name, *variants = case.split("+")
    _, start, method = name.split("-", 2)
    survey = survey_folder(case).resolve()

    def paths(**names: str) -> list[str]:
        return [f"{key} = {json.dumps(str(survey / name))}" for key, name in names.items() if (survey / name).exists()]

    lines = ["[data]", *paths(path="shots.sgy", z="shots_z.sgy", x="shots_x.sgy")]
    if start != "none":
        lines += ["[model]", f"spacing = {facts(survey)['spacing']}"]
        lines += paths(initial=f"{start}_vp.npy", initial_s=f"{start}_vs.npy", update_mask="update_mask.npy")
    lines += ["[inversion]", f'method = "{method}"', *(_VARIANTS[variant] for variant in variants)]
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "job.toml").write_text("\n".join(lines) + "\n")
    return folder / "job.toml"
