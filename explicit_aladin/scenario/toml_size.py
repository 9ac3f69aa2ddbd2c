"""Refuses TOML whose keys, numbers or nesting would overwhelm the parser or the code after it."""

import re
from pathlib import Path

from explicit_aladin.scenario.faults import ScenarioError

# The parser's memory grows with the square of a key's parts, and by a kilobyte for each part.
MOST_PARTS, MOST_DEEP_PARTS = 10, 200_000
# With the parts of keys, this keeps a value far from the depth at which Python stops a recursion.
MOST_BRACKETS = 20
# In any base, a whole number of this length can still be converted to a float.
MOST_CHARACTERS = 250

# The closing marks are optional, so that no text is searched twice.
_STRING_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]++|\\.|"(?!""))*+"{0,5}|"(?:[^"\\\n]++|\\.)*+"?|#[^\n]*'
    r"|'''(?:[^']++|'(?!''))*+'{0,5}|'[^'\n]*+'?",
    re.DOTALL,
)
_LONG_WORD = re.compile(rf"(?<![\w-])[\w-]{{{MOST_CHARACTERS + 1}}}")
# A number has one point at most, so this finds the keys of three parts or more.
_DEEP_KEY = re.compile(r"(?:\.[ \t]*+[\w-]++[ \t]*+){2,}+")


def check_toml_size(path: Path, content: str) -> None:
    """Raise ScenarioError with the line of the first excess that is found."""
    bare = _STRING_OR_COMMENT.sub(lambda found: "_" + "\n" * found[0].count("\n"), content)

    def refusal(found: re.Match[str], cause: str) -> ScenarioError:
        line = bare.count("\n", 0, found.start()) + 1
        return ScenarioError(f"{path}, line {line}: {cause}")

    if word := _LONG_WORD.search(bare):
        raise refusal(word, f"a number or key has more than {MOST_CHARACTERS} characters")
    total = 0
    for key in _DEEP_KEY.finditer(bare):
        total += (parts := key[0].count(".") + 1)
        if parts > MOST_PARTS:
            raise refusal(key, f"a key has more than {MOST_PARTS} parts with dots between them")
        if total > MOST_DEEP_PARTS:
            raise refusal(key, f"the dotted keys have more than {MOST_DEEP_PARTS:,} parts in all")
    depth = 0
    for bracket in re.finditer(r"[][{}]", bare):
        depth += 1 if bracket[0] in "[{" else -1
        if depth > MOST_BRACKETS:
            raise refusal(bracket, "its lists or tables are nested too deeply")
