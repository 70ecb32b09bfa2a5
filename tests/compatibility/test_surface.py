"""Public names, signatures and command options may be added to, but never removed or changed.

`pytest tests/compatibility --refresh-snapshots` records today's under this version's number, beside
those of the earlier releases; the files without a number are the first one's.
"""

import json
from pathlib import Path

import pytest

import recurva as rv
from compatibility.surface import breaks, command_options, python_names


@pytest.mark.parametrize("describe", [python_names, command_options])
def test_all_that_was_recorded_still_holds(describe, refresh):
    folder, now = Path(__file__).parent, describe()
    if refresh:
        lines = (f"{json.dumps(name)}: {json.dumps(facts)}" for name, facts in sorted(now.items()))
        (folder / f"{describe.__name__}.{rv.__version__}.json").write_text(
            "{\n" + ",\n".join(lines) + "\n}\n"
        )
    releases = list(folder.glob(f"{describe.__name__}.*json"))
    broken = [
        f"{path.name}: {line}" for path in releases for line in breaks(json.loads(path.read_text()), now)
    ]
    assert len(releases) > 1 and not broken, "\n".join(broken)


@pytest.mark.parametrize(
    ("old", "new", "is_broken"),
    [
        ("a b=1", "a b=1 c=2 * d=3 **more", False),
        ("a b", "a b=1", False),
        ("a * b=1 c=2", "a c=2 * b=1", False),
        ("a b=1", "a", True),
        ("a b=1", "a b=2", True),
        ("a b=1", "a b", True),
        ("a b=1", "x b=1", True),
        ("a b=1", "a c=2 b=1", True),
        ("a b=1", "a * b=1", True),
        ("a b=1", "a b=1 * c", True),
        ("*paths", "a=1 *paths", True),
        ("a **more", "a", True),
    ],
)
def test_a_signature_breaks_if_an_old_call_would(old, new, is_broken):
    assert bool(breaks({"f": {"parameters": old.split()}}, {"f": {"parameters": new.split()}})) == is_broken


def test_a_command_may_gain_only_optional_options_and_further_choices():
    before = {"go": {}, "go --how": {"choices": ["a", "b"], "required": False}}
    additions = {"go --how": {"choices": ["a", "b", "c"], "required": False}, "go --new": {"required": False}}
    assert not breaks(before, before | additions | {"stop": {}, "stop --now": {"required": True}})
    assert breaks(before, {"go": {}}) == ["go --how is gone"]
    assert breaks(before, before | {"go --new": {"required": True}})
    assert breaks(before, before | {"go --how": {"choices": ["a"], "required": False}})
    assert breaks(before, before | {"go --how": {"choices": ["a", "b"], "required": True}})


def test_a_change_to_the_package_is_seen(monkeypatch):
    before = python_names()
    monkeypatch.delattr(rv.RLS, "step")
    monkeypatch.setattr(rv.RLS, "added", lambda self: None, raising=False)
    monkeypatch.setattr(rv.gait, "PHASES", rv.gait.PHASES[::-1])
    broken = breaks(before, python_names())
    assert [line.split()[0] for line in broken] == ["recurva.RLS.step", "recurva.gait.PHASES:"]
