"""Writes docs/reference.md from the docstrings of the public names: python docs/build_reference.py"""

import dataclasses
import inspect
import re
from functools import cached_property
from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules

import recurva

PAGE = Path(__file__).with_name("reference.md")
INTRODUCTION = """\
# API reference

Every public name. Anything that is not listed here is private and may change. Time is the first axis of an
array, and units are SI with angles in radians. `python docs/build_reference.py` writes this page from the
docstrings."""
SECTION = re.compile(
    r"^(Args|Attributes|Returns|Yields|Raises|Warns):\n((?:    .*\n?|\n(?=    ))+)", re.MULTILINE
)
WIDTH = 110


def public_modules():
    inner = [found.name for found in iter_modules(recurva.__path__) if not found.name.startswith("_")]
    return [recurva, *(import_module(f"recurva.{name}") for name in inner)]


def is_ours(thing):
    return getattr(thing, "__module__", "").partition(".")[0] == "recurva"


def members(kind):
    """The public methods and properties that a class has from this package, in the order of their source."""
    found = {}
    for base in filter(is_ours, reversed(kind.__mro__)):
        for name, member in vars(base).items():
            is_member = isinstance(member, property | cached_property | classmethod | staticmethod)
            if not name.startswith("_") and (is_member or inspect.isfunction(member)):
                found[name] = member
    return found


def has_public_signature(kind):
    """False for a result that only the package makes. A tuple's is public, since it is unpacked in order."""
    if dataclasses.is_dataclass(kind):
        checks_its_values = hasattr(kind, "__post_init__") or not kind.__dataclass_params__.init
        if checks_its_values or all("=" in part for part in parameters(kind) if part != "*"):
            return True
    return issubclass(kind, tuple) or "Args:" in (kind.__doc__ or "")


def parameters(function):
    """The signature's parts as they would be typed, without `self` and annotations."""
    parts, keywords_only = [], False
    for name, parameter in inspect.signature(function).parameters.items():
        if name == "self" or name.startswith("_"):
            continue
        if parameter.kind is parameter.KEYWORD_ONLY and not keywords_only:
            parts.append("*")
        keywords_only |= parameter.kind in (parameter.KEYWORD_ONLY, parameter.VAR_POSITIONAL)
        # A function or a factory as the default has no text that stays the same.
        parts.append(re.sub(r"=<.*", "=...", str(parameter.replace(annotation=parameter.empty))))
    return parts


def call(name, function):
    lines = [f"{name}("]
    for part in parameters(function):
        if len(lines[-1]) + len(part) >= WIDTH:
            lines.append("    ")
        lines[-1] += f"{part}, "
    return "```py\n" + "\n".join(map(str.rstrip, lines)).rstrip(",") + ")\n```"


def prose(thing, name):
    """A docstring as Markdown. A class's own, and not one that a base or a decorator supplies."""
    text = vars(thing).get("__doc__") if inspect.isclass(thing) else inspect.getdoc(thing)
    if not text or text.startswith(f"{name.rpartition('.')[2]}("):
        raise ValueError(f"{name} has no docstring")
    text = SECTION.sub(section, inspect.cleandoc(text)).strip()
    return re.sub(r"`[^`]*`|([*<])", lambda found: "\\" + found[1] if found[1] else found[0], text)


def section(found):
    title, body = found[1], re.sub(r"\n {8,}", " ", found[2]).strip()
    if title in ("Returns", "Yields"):
        return f"{title}: {' '.join(body.split())}\n"
    entries = (line.strip().partition(": ") for line in body.splitlines() if line)
    rows = [f"| `{name}` | {meaning.replace('|', chr(92) + '|')} |" for name, _, meaning in entries]
    heading = {"Args": "Argument", "Attributes": "Attribute"}.get(title, title)
    return "\n".join([f"| {heading} | Meaning |", "|---|---|", *rows]) + "\n"


def constant(module, name):
    """A constant's value, and the `#:` comment above its definition."""
    for source in sorted(Path(module.__file__).parent.glob("*.py")):
        if found := re.search(rf"((?:^#: .*\n)+){name}\b", source.read_text("utf-8"), re.MULTILINE):
            return [f"```py\n{name} = {getattr(module, name)!r}\n```", found[1].replace("#: ", "").strip()]
    raise ValueError(f"{module.__name__}.{name} has no `#:` comment")


def described_class(kind, name, described):
    """`described` holds the class under which each inherited member has already been given."""
    blocks = [call(kind.__name__, kind)] if has_public_signature(kind) else []
    if issubclass(kind, BaseException):
        blocks = [f"A subclass of {' and '.join(f'`{base.__name__}`' for base in kind.__bases__)}."]
    blocks.append(prose(kind, name))
    for base in filter(is_ours, kind.__mro__[1:]):
        blocks += [
            section(found).strip()
            for found in SECTION.finditer(inspect.getdoc(base) or "")
            if found[1] == "Attributes"
        ]
    shared, rows, methods = {}, [], []
    for key, member in members(kind).items():
        if (owner := described.setdefault(member, name)) != name:
            shared.setdefault(owner, []).append(f"`{key}`")
        elif isinstance(member, property | cached_property):
            rows.append(f"| `{key}` | {' '.join(prose(member, f'{name}.{key}').split())} |")
        else:
            method = getattr(kind, key)
            methods += [f"#### {kind.__name__}.{key}", call(key, method), prose(method, f"{name}.{key}")]
    blocks += [f"As in {link(owner)}: {', '.join(keys)}." for owner, keys in shared.items()]
    if rows:
        blocks.append("\n".join(["| Property | Meaning |", "|---|---|", *rows]))
    return blocks + methods


def link(name):
    return f"[`{name.rpartition('.')[2]}`](#{name})"


def page():
    index, blocks, described = ["| Module | Names |", "|---|---|"], [], {}
    for module in public_modules():
        # The plain Kalman filter goes first, so that the members which all filters share stand under it.
        keys = sorted(module.__all__, key=lambda key: (key != "KalmanFilter", key.lower(), key))
        names = {key: f"{module.__name__}.{key}" for key in keys}
        index.append(f"| `{module.__name__}` | {', '.join(map(link, names.values()))} |")
        blocks += [f"## {module.__name__}", prose(module, module.__name__)]
        for key, name in names.items():
            thing = getattr(module, key)
            blocks += [f'<a id="{name}"></a>', f"### {name}"]
            if inspect.isclass(thing):
                blocks += described_class(thing, name, described)
            elif callable(thing):
                blocks += [call(key, thing), prose(thing, name)]
            else:
                blocks += constant(module, key)
    return "\n\n".join([INTRODUCTION, "\n".join(index), *blocks]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
