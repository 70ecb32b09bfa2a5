"""The API reference and the docstrings that it is built from."""

import inspect
import re
import subprocess
import sys

import pytest

import build_reference
from build_reference import SECTION, members, parameters, prose, public_modules


def callables():
    for module in public_modules():
        for key in module.__all__:
            name, thing = f"{module.__name__}.{key}", getattr(module, key)
            if callable(thing):
                yield name, thing
            for member in members(thing) if inspect.isclass(thing) else ():
                if callable(getattr(thing, member)):
                    yield f"{name}.{member}", getattr(thing, member)


def test_the_reference_is_current():
    # In a process of its own: a test that removes a method and puts it back changes the order of the members.
    code = "import build_reference as b; assert b.PAGE.read_text(encoding='utf-8') == b.page()"
    run = subprocess.run([sys.executable, "-c", code], cwd=build_reference.PAGE.parent)
    assert run.returncode == 0, "docs/reference.md is out of date: run python docs/build_reference.py"


def test_a_list_of_arguments_names_each_of_them_and_no_other():
    faults = []
    for name, function in callables():
        text = inspect.getdoc(function) or ""
        if listed := dict(SECTION.findall(text)).get("Args"):
            real = {part.partition("=")[0].lstrip("*") for part in parameters(function)} - {""}
            entries = set(re.findall(r"^    \**(\w+):", listed, re.MULTILINE))
            mentioned = entries | set(re.findall(r"\w+", " ".join(re.findall(r"`[^`]*`", text))))
            faults += [f"{name} does not explain {key}" for key in sorted(real - mentioned)]
            faults += [f"{name} has no argument {key}" for key in sorted(entries - real)]
    assert not faults, "\n".join(faults)


def test_a_docstring_becomes_markdown():
    def power():
        """A**2 / 2, or `a * a`.

        Args:
            a: First line,
                and |second|.

        Returns:
            The
            power.
        """

    assert prose(power, "power") == (
        "A\\*\\*2 / 2, or `a * a`.\n\n| Argument | Meaning |\n|---|---|\n"
        "| `a` | First line, and \\|second\\|. |\n\nReturns: The power."
    )


def test_a_missing_docstring_is_refused():
    class Bare(ValueError):
        pass

    with pytest.raises(ValueError, match="Bare has no docstring"):
        prose(Bare, "Bare")
