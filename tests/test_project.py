"""The layout of the package, its public docstrings, and the examples and links in the docs."""

import ast
import inspect
import re
from pathlib import Path

import pytest

import gpumva
from gpumva import operators
from gpumva.methods import METHODS

PACKAGE = Path(gpumva.__file__).parent
ROOT = Path(__file__).parents[1]
LAYERS = [
    "__init__ __main__ cli",
    "workflow",
    "report diagnostics modelling",
    "methods",
    "qc",
    "inversion",
    "optimize",
    "analysis",
    "gathers",
    "processing",
    "io",
    "operators",
    "backends",
    "core",
    "config",
    "runtime",
    "errors _version",
]


def modules():
    for path in PACKAGE.rglob("*.py"):
        yield path, path.relative_to(PACKAGE).parts[0].removesuffix(".py"), path.read_text(encoding="utf-8")


def test_imports_point_down_the_layers():
    depth = {name: index for index, layer in enumerate(LAYERS) for name in layer.split()}
    for path, own, source in modules():
        for name in re.findall(r"from gpumva(?:\.| import )(\w+)", source):
            assert depth[name] >= depth[own], f"{path} imports {name}"


def test_only_the_methods_know_their_names():
    for path, own, source in modules():
        constants = {node.value for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Constant)}
        assert own == "methods" or not constants & set(METHODS), path


def test_each_layer_has_its_folder_of_tests():
    for folder in (path.parent for path in PACKAGE.glob("*/__init__.py")):
        assert list((Path(__file__).parent / folder.name).glob("test_*.py")), folder.name


def test_public_docstrings_describe_each_argument():
    for module in (gpumva, operators):
        for name in set(module.__all__) - {"__version__", "InputError", "Interrupted"}:
            value = getattr(module, name)
            text = value.__doc__ + (gpumva.invert.__doc__ if name == "estimate" else "")
            for argument in inspect.signature(value).parameters:
                assert re.search(rf"(?m)^ +{argument}: ", text), f"{name} says nothing of {argument}"


def prose_of(page):
    return re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)


def anchors_of(page):
    """The names that GitHub gives to the headings of a page."""
    headings = re.findall(r"(?m)^#+ (.*)", prose_of(page))
    texts = (re.sub(r"\]\(.*?\)", "", heading).lower() for heading in headings)
    return {re.sub(r"[^\w -]", "", text).replace(" ", "-") for text in texts}


def test_the_links_of_the_manual_resolve():
    broken = []
    for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]:
        for link in re.findall(r"\]\((?!https?:)(\S+?)\)", prose_of(page)):
            path, _, anchor = link.partition("#")
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors_of(target)):
                broken.append(f"{page.name}: {link}")
    assert not broken, "\n".join(broken)


def examples_in(name):
    """The Python of each section of a page, by its heading."""
    sections = (ROOT / "docs" / name).read_text(encoding="utf-8").split("\n## ")[1:]
    return {text.partition("\n")[0]: "".join(re.findall(r"(?s)```python\n(.*?)```", text)) for text in sections}


def mean_velocity(result):
    return result.velocity[result.grid.z.values < 650, result.grid.x.count // 2].mean()


@pytest.fixture(scope="module")
def python_page(fast):
    """The names that its examples leave."""
    names = {}
    exec("".join(examples_in("python.md").values()), names)
    return names


def result_of(heading, python_page):
    names = dict(python_page)
    del names["result"]
    exec(examples_in("extending.md")[heading], names)
    return names["result"]


def test_the_python_page_runs(python_page):
    assert mean_velocity(python_page["result"]) == pytest.approx(2000, rel=0.01)


def test_the_two_way_page_runs_and_its_gradient_finds_the_slow_layer(fast):
    exec("".join(examples_in("two-way.md").values()), names := {})
    propagator, gradient = names["smooth"], names["backend"].to_host(names["gradient"])
    depths, profile = propagator.grid.z.values, gradient.sum(axis=1)
    assert names["misfit"] > 0 and 380 < depths[profile.argmin()] < 450


def test_each_example_of_extending_is_short():
    examples = examples_in("extending.md")
    assert list(examples) == ["A constraint", "A processing step", "An objective", "A method"]  # each is run below
    assert all(len(example.splitlines()) < 30 for example in examples.values())


def test_the_manuals_constraint_is_held_while_the_rest_is_found(python_page):
    result = result_of("A constraint", python_page)
    assert result.velocity[result.grid.z.values <= 110] == pytest.approx(2000, abs=0.01)
    assert mean_velocity(result) == pytest.approx(2000, rel=0.015)


def test_the_manuals_step_corrects_the_traces_and_reports_its_finding(python_page):
    result = result_of("A processing step", python_page)
    (finding,) = (each for each in result.findings if each.kind == "dc-bias")
    assert finding.values["percent"] > 10 and str(finding) in result.warnings
    assert b"DC bias" in list(result.datasets["processing/step"].values)


def test_the_manuals_objective_removes_over_half_of_the_error(python_page):
    result = result_of("An objective", python_page)
    assert [method.method for method in result.methods] == ["departure"]
    assert abs(mean_velocity(result) - 2000) < (2150 - 2000) / 2


def test_the_manuals_method_finds_the_velocity(python_page):
    result = result_of("A method", python_page)
    assert [method.method for method in result.methods] == ["scan"]
    assert mean_velocity(result) == pytest.approx(2000, rel=0.015)
