"""The layering of the package, and the examples in the docs."""

import re
from pathlib import Path

import gpumva

LAYERS = [
    "__init__ __main__ cli demo commands config runs output report result progress info synthetic elastic delivery"
    " chain resuming session estimating checking",
    "methods",
    "objectives optimize checkpoint",
    "operators",
    "backends",
    "axes storage machine survey model picks conditioning separation resampling schema stopping errors formats"
    " editing _version",
]


def test_imports_point_down_the_layers():
    depth = {name: index for index, layer in enumerate(LAYERS) for name in layer.split()}
    package = Path(gpumva.__file__).parent
    for path in package.rglob("*.py"):
        own = path.relative_to(package).parts[0].removesuffix(".py")
        for name in re.findall(r"from gpumva(?:\.| import )(\w+)", path.read_text(encoding="utf-8")):
            assert depth[name] >= depth[own], f"{path} imports {name}"


def test_the_python_page_runs(fast):
    page = (Path(__file__).parents[1] / "docs" / "python.md").read_text(encoding="utf-8")
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, flags=re.DOTALL)), names)
    result = names["result"]
    assert abs(result.velocity[result.grid.z.values < 650, result.grid.x.count // 2].mean() / 2000 - 1) < 0.01
