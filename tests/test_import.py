"""`import recurva` loads each name on first use, and imports point one way."""

import ast
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

import recurva as rv

SOURCE = Path(__file__).resolve().parents[1] / "python"
CORE = 1
LAYERS = {
    "_native": 0,
    "io": 2,
    "eeg": 3,
    "fmri": 3,
    "gait": 3,
    "motor": 3,
    "cli": 5,
    "__main__": 6,
}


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


def imported_parts(path):
    """The modules and folders directly under `recurva` that a file imports, inside functions too."""
    package = ".".join(path.relative_to(SOURCE).parent.parts)
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            base = (
                resolve_name("." * node.level + (node.module or ""), package) + "."
                if hasattr(node, "level")
                else ""
            )
            names = [(base + alias.name).split(".") for alias in node.names]
            yield from (name[1] for name in names if name[0] == "recurva" and name[1:])


def test_imports_point_one_way_and_no_application_imports_another():
    links = {
        (path.relative_to(SOURCE).parts[1].removesuffix(".py"), used)
        for path in SOURCE.glob("recurva/**/*.py")
        for used in imported_parts(path)
    }
    assert {("cli", "gait"), ("_export", "_support"), ("_models", "_native")} <= links
    for user, used in sorted(links):
        above, below = LAYERS.get(user, CORE), LAYERS.get(used, CORE)
        assert user == used or above > below or above == below == CORE, f"{user} imports {used}"
