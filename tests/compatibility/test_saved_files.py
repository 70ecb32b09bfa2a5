"""Files that an earlier release saved still open, and go on to give the numbers that they gave then.

Beside each file in saved/ stands its record: the object's attributes, some calls, and their results.
`pytest tests/compatibility --refresh-snapshots` adds a file for each new class or format version, and
replaces one of the present version that no longer matches its record. Files of earlier versions stay.
"""

import inspect
import io
import json
import pickle
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pytest

import recurva as rv
from build_reference import is_ours, public_modules
from compatibility.specimens import specimens
from recurva._support.saved import Saved

FOLDER = Path(__file__).with_name("saved")
TOLERANCE = 1e-7  # of an array's largest entry; instruction sets round differently
RECORD = ".record.json"
# These go on with a corrected filter, so a test of their own holds them to the truth instead.
MIGRATED = {"motor_observer.v1.pickle"}


def plain(value):
    """As JSON can hold it. One of the package's objects becomes its public attributes."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if is_ours(type(value)):
        names = [name for name in dir(value) if not name.startswith("_")]
        value = {name: item for name in names if not callable(item := getattr(value, name))}
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    return [plain(item) for item in value] if isinstance(value, list | tuple) else value


def exercise(thing, calls):
    attributes, results = plain(thing), []
    for method, *arguments in calls:
        keywords = arguments.pop() if arguments and isinstance(arguments[-1], dict) else {}
        results.append(plain(getattr(thing, method)(*arguments, **keywords)))
    return {"attributes": attributes, "calls": calls, "results": results}


def assert_holds(found, expected, place):
    """All that is expected must be found; further attributes are welcome."""
    if isinstance(expected, dict):
        for key, item in expected.items():
            assert key in found, f"{place}.{key} is gone"
            assert_holds(found[key], item, f"{place}.{key}")
    elif isinstance(expected, list) and not is_numeric(expected):
        assert len(found) == len(expected), place
        for k, item in enumerate(expected):
            assert_holds(found[k], item, f"{place}[{k}]")
    elif is_numeric(expected):
        assert np.shape(found) == np.shape(expected), place
        size = np.abs(np.nan_to_num(expected, posinf=0, neginf=0)).max(initial=0)
        np.testing.assert_allclose(found, expected, rtol=0, atol=TOLERANCE * size, err_msg=place)
    else:
        assert found == expected, place


def is_numeric(value):
    try:
        return np.array(value).dtype.kind == "f"
    except ValueError:  # ragged
        return False


def check(path):
    record = json.loads(path.with_name(path.name + RECORD).read_text())
    thing = rv.gait.Calibration.load(path) if path.suffix == ".json" else pickle.loads(path.read_bytes())
    if path.name in MIGRATED:
        del record["results"]
    assert_holds(exercise(thing, record["calls"]), record, path.name)


def store(path, content, thing, calls):
    """The record comes from the object that was saved, so it owes nothing to the code that opens files."""
    try:
        check(path)
    except Exception:
        path.write_bytes(content)
        parts = exercise(thing, plain(calls))
        lines = ",\n".join(f'"{key}": {json.dumps(part)}' for key, part in parts.items())
        path.with_name(path.name + RECORD).write_text(f"{{\n{lines}\n}}\n")


def public_classes():
    named = {
        (module.__name__, key): getattr(module, key) for module in public_modules() for key in module.__all__
    }
    return {name: thing for name, thing in named.items() if inspect.isclass(thing)}


def store_specimens():
    made = specimens()
    saved_classes = {kind for kind in public_classes().values() if issubclass(kind, Saved)}
    assert not saved_classes - {type(thing) for thing, _ in made.values()}, "add these to specimens.py"
    for name, (thing, calls) in made.items():
        store(FOLDER / f"{name}.v{thing._format}.pickle", pickle.dumps(thing, protocol=4), thing, calls)
    calibration, _ = made["gait_calibration"]
    text = calibration.to_json()
    store(FOLDER / f"gait_calibration.v{json.loads(text)['version']}.json", text.encode(), calibration, [])


def saved_files():
    return sorted(path for path in FOLDER.iterdir() if not path.name.endswith(RECORD))


def test_every_file_has_its_record_and_is_small(refresh):
    if refresh:
        store_specimens()
        for path in saved_files():  # new ones were not there when the test below was collected
            check(path)
    assert {path.name + RECORD for path in saved_files()} == {path.name for path in FOLDER.glob("*" + RECORD)}
    assert 0 < max(path.stat().st_size for path in FOLDER.iterdir()) < 50_000


@pytest.mark.parametrize("path", saved_files(), ids=lambda path: path.name)
def test_a_saved_file_opens_and_gives_its_recorded_numbers(path):
    check(path)


def test_every_public_class_goes_by_its_public_name():
    for name, kind in public_classes().items():
        assert (kind.__module__, kind.__qualname__) == name


def test_a_pickle_names_nothing_but_public_classes():
    class PublicOnly(pickle.Unpickler):
        def find_class(self, module, name):
            return known[module, name]

    known = public_classes()
    for path in FOLDER.glob("*.pickle"):
        saved_now = pickle.dumps(PublicOnly(io.BytesIO(path.read_bytes())).load())
        PublicOnly(io.BytesIO(saved_now)).load()


@pytest.mark.parametrize("found", [{"x": [1.0, 2.00001], "n": "a"}, {"x": [1.0, 2.0], "n": "b"}, {"n": "a"}])
def test_a_changed_or_lost_value_is_seen_and_an_added_one_is_not(found):
    expected = {"x": [1.0, 2.0], "n": "a"}
    assert_holds(expected | {"added": 0}, expected, "")
    with pytest.raises(AssertionError):
        assert_holds(found, expected, "")
