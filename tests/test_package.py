"""The package's shape: which way imports point, what it depends on, and its wheel."""

import ast
import os
import re
import subprocess
import sys
import tomllib
import zipfile
from graphlib import TopologicalSorter
from pathlib import Path

from hatchling.builders.wheel import WheelBuilder
from support import ROOT, soft, write

PACKAGE = ROOT / "deblur_cli"
LAYERS = [
    "__main__",
    "cli",
    "__init__ batch",
    "api",
    "formats merge study",
    "plots",
    "trip",
    "report",
    "pipeline",
    "blind",
    "measure",
    "picture",
    "solvers defects",
    "analysis",
    "options",
    "kernels",
    "image",
    "machine parameters",
    "wording tuning",
    "errors mollify networks",
]
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names.split()}


def imports():
    """Pairs of a top-level part of the package and a dotted name that it imports, at the top or in a function."""
    for path in PACKAGE.rglob("*.py"):
        part = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                yield from ((part, (prefix + alias.name).split(".")) for alias in node.names)


def test_imports_point_one_way():
    own = {(part, name[1]) for part, name in imports() if name[0] == "deblur_cli" and name[1] != "__version__"}
    assert ("cli", "batch") in own
    assert {(part, used) for part, used in own if part != used and DEPTH[used] <= DEPTH[part]} == set()


def test_no_files_import_each_other_in_a_cycle():
    modules = {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in PACKAGE.rglob("*.py")}
    graph = {module: set() for module in modules}
    for module, path in modules.items():
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom):
                graph[module] |= {node.module, *(f"{node.module}.{one.name}" for one in node.names)} & modules.keys()
    order = list(TopologicalSorter(graph).static_order())  # raises CycleError, which names the files
    assert order.index("deblur_cli.solvers.problem") < order.index("deblur_cli.pipeline.restore")


def test_callers_ask_a_kernel_and_not_its_class():
    source = {path.name: path.read_text() for path in PACKAGE.rglob("*.py")}
    assert [name for name, text in source.items() if re.search(r"isinstance\(.*Kernel|locals\(\)", text)] == []


def test_only_the_command_line_knows_click_and_rich():
    assert {part for part, name in imports() if name[0] in ("click", "rich")} == {"cli"}


def test_the_dependencies_are_what_is_imported():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    declared = project["dependencies"] + [*project["optional-dependencies"]["microscopy"], "av", "pi_heif", "pydicom"]
    used = {name[0] for _, name in imports()} - {*sys.stdlib_module_names, "deblur_cli", "_typeshed", "distributed"}
    known_as = {"skimage": "scikit-image", "PIL": "pillow"}
    assert {known_as.get(name, name) for name in used} == {re.match(r"[\w-]+", line)[0] for line in declared}


def test_the_wheel_runs_outside_the_checkout():
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=os.getcwd(), versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall("site")
    write("in.png", soft())
    code = """
import importlib.metadata, deblur_cli
print(deblur_cli.__file__)
importlib.metadata.distribution("deblur-cli").entry_points["deblur-cli"].load()()
"""
    said = subprocess.check_output(
        [sys.executable, "-c", code, "deblur", "in.png"], env=os.environ | {"PYTHONPATH": "site"}, text=True
    )
    assert Path(said.splitlines()[0]).resolve() == Path("site/deblur_cli/__init__.py").resolve()
    assert Path("in_deblurred.png").exists()
