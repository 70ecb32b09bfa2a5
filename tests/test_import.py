"""`import recurva` loads each name on first use."""

import subprocess
import sys

import pytest

import recurva as rv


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
