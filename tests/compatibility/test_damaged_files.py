"""A saved object with one damaged byte is refused, or works as before; it never crashes the interpreter.

The damage is done in a process of its own, which runs this file as a script.
"""

import json
import os
import pickle
import pickletools
import random
import resource
import subprocess
import sys
import warnings
from pathlib import Path

FOLDER = Path(__file__).with_name("saved")
TRIALS = 300  # for each file


def test_one_damaged_byte_neither_crashes_nor_changes_a_result():
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-X", "faulthandler", __file__]
    run = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=300)
    assert run.returncode == 0, run.stdout[-300:] + run.stderr[-3000:]
    assert run.stdout.count("refused") == len(list(FOLDER.glob("*.pickle")))


def damaged(content):
    """Half of the damage falls on opcodes and lengths, which are few beside the numbers."""
    chance = random.Random(0)
    opcodes = [place for _, _, place in pickletools.genops(content)][:-1]
    for trial in range(TRIALS):
        place = chance.choice(opcodes) + chance.randrange(2) if trial % 2 else chance.randrange(len(content))
        byte = chance.choice([b"", chance.randbytes(1), bytes([content[place] ^ 1 << chance.randrange(8)])])
        yield place, content[:place] + byte + content[place + 1 :]


def outcome(content, calls):
    thing = pickle.loads(content)
    thing._save()  # fails if the damage left an empty object, or something else in its place
    for method, *arguments in calls:
        keywords = arguments.pop() if arguments and isinstance(arguments[-1], dict) else {}
        getattr(thing, method)(*arguments, **keywords)
    return thing.__getstate__()["checksum"]


def main():
    warnings.simplefilter("ignore")
    resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))  # pickle itself believes a damaged length
    for path in sorted(FOLDER.glob("*.pickle")):
        calls = json.loads(path.with_name(path.name + ".record.json").read_text())["calls"]
        expected, refused = outcome(path.read_bytes(), calls), 0
        print(path.name, end=" ", flush=True)
        for place, content in damaged(path.read_bytes()):
            try:
                found = outcome(content, calls)
            except Exception:
                refused += 1
            else:
                assert found == expected, f"byte {place} changed the result"
        print("refused", refused)


if __name__ == "__main__":
    sys.path.insert(0, str(FOLDER.parents[1]))  # for the callback model's functions
    main()
