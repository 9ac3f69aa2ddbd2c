"""Reads damaged files in a child process, under a cap on its memory and CPU time."""

import os
import pickle
import re
import resource
import subprocess
import sys
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np

from mpqp import InputError

MEGABYTES, CPU_SECONDS = 1500, 60
ODD_WORDS = [
    *("", "0", "-1", "1e999", "nan", "9" * 30, "9" * 400, "9" * 5000, "null", "true", "\0", "é"),
    *("[", "]", "{", "}", "[]", "{}", '"', '""', ",", ";", "!", "\n", "[" * 3000, ".a" * 3000),
]


def outcomes(read, path, contents):
    """Write each content to `path`, and return what `read(path)` returns, or its InputError.

    `read` must be importable. Any other exception, a crash or a hang fails the test.
    """
    places = os.pathsep.join(map(os.path.abspath, sys.path))
    child = subprocess.run(
        [sys.executable, __file__],
        input=pickle.dumps((read, Path(path), list(contents))),
        capture_output=True,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": places},
    )
    assert child.returncode == 0, f"{path} ends with {child.returncode}: {child.stderr.decode()}"
    return pickle.loads(child.stdout)


def flipped(content, bits):
    for bit in bits:
        changed = bytearray(content)
        changed[bit // 8] ^= 1 << bit % 8
        yield bytes(changed)


def garbled(text, count, seed=0):
    """Yield the text with one word or sign replaced by an odd one, or by another of its own."""
    random, words = np.random.default_rng(seed), re.findall(r"[\w.]+|\s+|.", text)
    places = [k for k, word in enumerate(words) if word.strip(" ")]
    for place in random.choice(places, count):
        source = ODD_WORDS if random.random() < 0.7 else words
        new = source[random.integers(len(source))]
        yield "".join([*words[:place], new, *words[place + 1 :]]).encode()


def _outcome(read, path, content):
    path.write_bytes(content)
    try:
        return read(path)
    except InputError as error:
        return error


if __name__ == "__main__":
    resource.setrlimit(resource.RLIMIT_DATA, (MEGABYTES * 10**6,) * 2)
    resource.setrlimit(resource.RLIMIT_CPU, (CPU_SECONDS,) * 2)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    read, path, contents = pickle.load(sys.stdin.buffer)
    with redirect_stdout(sys.stderr):
        found = [_outcome(read, path, content) for content in contents]
    pickle.dump(found, sys.stdout.buffer)
