"""`import recurva` loads each name on first use, and imports point one way."""

import ast
import subprocess
import sys
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import recurva as rv

SOURCE = Path(__file__).resolve().parents[1] / "python"
# Each part imports only from earlier lines.
LAYERS = [
    ["_native", "_shown_figure", "quaternion"],
    ["_support"],
    ["_compiler", "_plotting"],
    ["_models"],
    ["_compiled"],
    ["_filters"],
    ["_adaptive", "_tuning"],
    ["_export"],
    ["io"],
    ["eeg", "fmri", "gait", "motor"],
    ["cli"],
    ["__main__"],
]


def test_import_loads_only_the_extension_and_any_name_can_be_the_first():
    code = """if True:
        import sys, recurva
        ours = lambda: [name for name in sys.modules if "recurva." in name and "._native" not in name]
        assert not ours() and "recurva._native" in sys.modules
        for names in recurva._MODULES.values():
            getattr(recurva, names[0])
            for name in ours():
                del sys.modules[name]
                vars(recurva).pop(name.removeprefix("recurva."), None)
        assert not {"scipy", "pandas", "matplotlib", "typer", "rich"} & set(sys.modules)"""
    subprocess.run([sys.executable, "-c", code], check=True, timeout=120)


def test_the_public_names_can_be_listed_and_imported_with_a_star():
    names = {}
    exec("from recurva import *", names)
    assert set(rv.__all__) == set(names) - {"__builtins__"} <= set(dir(rv))
    with pytest.raises(AttributeError, match="no attribute 'Kalman'"):
        _ = rv.Kalman


def module_name(path):
    return ".".join(path.relative_to(SOURCE).with_suffix("").parts).removesuffix(".__init__")


def imports():
    """For each module, those of the package that it imports, inside functions and for types too."""
    paths = {module_name(path): path for path in SOURCE.glob("recurva/**/*.py")}
    found = {name: set() for name in paths}
    for name, path in paths.items():
        package = ".".join(path.relative_to(SOURCE).parent.parts)
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                base = resolve_name("." * node.level + (node.module or ""), package)
                used = {whole if (whole := f"{base}.{alias.name}") in paths else base for alias in node.names}
            else:
                used = {alias.name for alias in node.names} if isinstance(node, ast.Import) else set()
            # The top of the package loads its names on first use; the others take only its version from it.
            found[name] |= (used & paths.keys()) - {name, "recurva"}
    return found


def test_imports_point_one_way_and_no_application_imports_another():
    layer = {part: k for k, parts in enumerate(LAYERS) for part in parts}
    links = {
        (user.split(".")[1], used.split(".")[1])
        for user, all in imports().items()
        if "." in user
        for used in all
    }
    assert {("cli", "gait"), ("_export", "_support"), ("_models", "_native")} <= links
    assert not [(user, used) for user, used in links if user != used and layer[user] <= layer[used]]


def test_no_modules_or_folders_import_one_another_in_a_circle():
    found = imports()
    for depth in range(2, 6):
        parts = {}
        for user, all in found.items():
            for used in all:
                ends = [".".join(name.split(".")[:depth]) for name in (user, used)]
                parts.setdefault(ends[0], set()).update({ends[1]} - {ends[0]})
        TopologicalSorter(parts).prepare()
    with pytest.raises(CycleError):
        TopologicalSorter(found | {"recurva._support.checks": {"recurva._filters.kalman"}}).prepare()


def test_few_private_modules_lie_loose():
    assert len(list(SOURCE.glob("recurva/_[!_]*.py"))) <= 4
