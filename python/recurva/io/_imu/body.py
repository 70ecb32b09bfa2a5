"""Which body segment and side a sensor's name stands for."""

from __future__ import annotations

import re

from .._tables.cells import words

# For each segment from the top down, the words for it; those in a later group give way to an earlier one.
_WORDS = {
    "trunk": (
        "trunk|pelvis|sacrum|sacral|lumbar|waist|low(?:er)? ?back|l ?5",
        "torso|chest|sternum|back|hips?",
    ),
    "thigh": ("thigh|femur|upper ?leg",),
    "shank": ("shank|tibia|shin|calf|lower ?leg", "ankle"),
    "foot": ("foot|shoe|instep|calcn", "heel|toes?"),
}
SEGMENTS = tuple(_WORDS)
#: The same for both legs.
SIDED_SEGMENTS = ("trunk", *(f"{side}_{segment}" for side in ("left", "right") for segment in SEGMENTS[1:]))
_SIDES = {"left": "left|lt|l(?! 5)", "right": "right|rt|r"}


def segment_of(name: str) -> tuple[str, int] | None:
    """The one segment that `name` mentions, and a rank that is lower for a surer word."""
    text = _spaced(name)
    found = {
        segment: rank
        for segment, groups in _WORDS.items()
        for rank, pattern in reversed(list(enumerate(groups)))
        if re.search(rf"\b(?:{pattern})\b", text)
    }
    return found.popitem() if len(found) == 1 else None


def side_of(name: str) -> str | None:
    """ "left" or "right", if `name` says which."""
    found = [side for side, pattern in _SIDES.items() if re.search(rf"\b(?:{pattern})\b", _spaced(name))]
    return found[0] if len(found) == 1 else None


def _spaced(name: str) -> str:
    return re.sub(r"\b(left|right|l|r)(?=thigh|shank|shin|foot|upper|lower)", r"\1 ", " ".join(words(name)))
