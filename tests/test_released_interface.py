"""A program that was written against a release must keep working. Never edit tests/released."""

import json
import pkgutil
from pathlib import Path

import pytest

pytest.importorskip("cvxpy")
pytest.importorskip("pandapower")
from public_interface import describe

RELEASES = sorted(Path(__file__).with_name("released").glob("*.json"))


def breaks(released, present):
    """List what a call that worked in the release could trip over now."""
    found = [f"{label} is gone" for label in released if label not in present]
    for label in released.keys() & present.keys():
        old, new = released[label], present[label]
        for name, (place, default) in old.items():
            if name not in new:
                found.append(f"{label} has lost the argument {name}")
            elif place not in (None, new[name][0]) or default not in ("required", new[name][1]):
                found.append(f"{label} has moved {name}, or changed its default")
        found += [f"{label} now needs {n}" for n in new if n not in old and new[n][1] == "required"]
    return found


@pytest.fixture(scope="module")
def present(tmp_path_factory):
    return describe(tmp_path_factory.mktemp("interface"))


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_the_released_names_arguments_flags_and_keys_are_all_still_there(release, present):
    assert breaks(json.loads(release.read_text()), present) == []


@pytest.mark.parametrize(
    ("now", "count"),
    [
        ({"f": {"a": [0, "0"], "b": [1, "1"], "c": [2, "2"]}, "g": {}}, 0),
        ({}, 1),
        ({"f": {"a": [0, "required"]}}, 1),
        ({"f": {"a": [None, "required"], "b": [None, "1"]}}, 1),
        ({"f": {"a": [0, "required"], "b": [None, "2"]}}, 1),
        ({"f": {"a": [0, "required"], "b": [None, "1"], "c": [None, "required"]}}, 1),
    ],
)
def test_only_a_change_that_breaks_a_call_counts(now, count):
    assert len(breaks({"f": {"a": [0, "required"], "b": [None, "1"]}}, now)) == count


@pytest.mark.parametrize(
    "path",
    [
        "mpqp.partition:SearchTree",
        "mpqp.cli:main",
        "explicit_aladin.cli:main",
        "explicit_aladin.data.rebuild",
        "explicit_aladin.reference.splitting:Splitting.solve",
    ],
)
def test_a_module_path_that_a_released_manual_names_still_leads_there(path):
    assert pkgutil.resolve_name(path).__name__.endswith(path.replace(":", ".").rpartition(".")[2])
