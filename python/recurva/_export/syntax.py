"""Names and numbers as C++. Text from the user reaches a header only through `identifier`."""

from __future__ import annotations

import math
import re
import textwrap
import unicodedata
from collections.abc import Iterable
from typing import Any

import numpy as np

WIDTH = 110

_KEYWORDS = """
    alignas alignof and and_eq asm auto bitand bitor bool break case catch char char8_t char16_t char32_t
    class co_await co_return co_yield compl concept const const_cast consteval constexpr constinit continue
    decltype default delete do double dynamic_cast else enum explicit export extern false float for friend
    goto if inline int long mutable namespace new noexcept not not_eq nullptr operator or or_eq private
    protected public register reinterpret_cast requires return short signed sizeof static static_assert
    static_cast struct switch template this thread_local throw true try typedef typeid typename typeof union
    unsigned using virtual void volatile wchar_t while xor xor_eq
"""
_MACROS = "errno i386 linux math_errhandling sched_priority stderr stdin stdout unix"
_OURS = "Eigen Estimated Parameters Scalar recurva std"
_RESERVED = frozenset(f"{_KEYWORDS} {_MACROS} {_OURS}".split())
# Whatever starts with three capitals, as NAN, EOF and PRId64 do, and the other macros of the C library.
_LIKE_A_MACRO = re.compile(r"([A-Z][0-9_]*){3}|(PI|M_E|M_E[fl]\w*|[LP]_(tmp|cterm|cuser)\w+)$")


def identifier(name: str, what: str, reserved: Iterable[str] = ()) -> str:
    """`name` in ASCII letters, digits and single underscores; one that C++ has taken gains an underscore."""
    spelt = "".join(map(_spell, unicodedata.normalize("NFKD", name)))
    word = "_".join(re.findall("[A-Za-z0-9]+", spelt))
    if not word:
        raise ValueError(f"{what} {name!r} cannot be written in C++; use Latin or Greek letters and digits")
    if word[0].isdigit():
        word = f"n{word}"
    return f"{word}_" if word in _RESERVED or word in reserved or _LIKE_A_MACRO.match(word) else word


def identifiers(names: Iterable[str], what: str) -> list[str]:
    """`identifier` for names that share a scope."""
    origins: dict[str, str] = {}
    for name in names:
        word = identifier(name, what)
        if origins.setdefault(word, name) != name:
            raise ValueError(
                f"{what}s {origins[word]!r} and {name!r} would both be {word} in C++; rename one"
            )
    return list(origins)


def _spell(character: str) -> str:
    if unicodedata.combining(character):
        return "_dot" if character == "\N{COMBINING DOT ABOVE}" else ""
    greek = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(character, ""))
    if not greek:
        return character
    letter = greek[2].lower().replace("lamda", "lambda")
    return letter if greek[1] == "SMALL" else letter.capitalize()


def literal(value: Any) -> str:
    """The shortest text that C++ reads back as the same bool or double."""
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    number = float(value)
    if not math.isfinite(number):
        return "NAN" if math.isnan(number) else "HUGE_VAL" if number > 0 else "-HUGE_VAL"
    text = repr(number)
    return text.removesuffix(".0") if abs(number) < 1e9 and text != "-0.0" else text


def scalar(value: float) -> str:
    return f"Scalar({literal(value)})"


def braced(opening: str, rows: Iterable[Iterable[str]], indent: int = 0) -> str:
    """`opening{...};` on one line if it is one short row, else with each row on lines of its own."""
    lines = [", ".join(row) for row in rows]
    margin = " " * indent
    if len(lines) <= 1 and len(line := f"{margin}{opening}{{{''.join(lines)}}};") <= WIDTH:
        return line
    inner = margin + "    "
    filled = (
        textwrap.fill(
            f"{line},", WIDTH, initial_indent=inner, subsequent_indent=inner, break_on_hyphens=False
        )
        for line in lines
    )
    return "\n".join([f"{margin}{opening}{{", *filled, f"{margin}}};"])


def table(name: str, values: Any) -> str:
    """A vector or a matrix as a flat array of doubles, row by row."""
    return braced(
        f"inline constexpr double {name}[] = ", (map(literal, row) for row in np.atleast_2d(values))
    )


def assignments(target: str, values: Iterable[tuple[str, Any]], indent: int = 2) -> str:
    """Statements that set members of `target` to numbers, arrays of them, or C++ text."""
    lines = []
    for member, value in values:
        if np.ndim(value):
            lines.append(braced(f"{target}.{member} = ", [map(literal, np.ravel(value))], indent))
        else:
            lines.append(
                f"{' ' * indent}{target}.{member} = {value if isinstance(value, str) else literal(value)};"
            )
    return "\n".join(lines)
