"""Finds the examples in a page of the manual."""

import re
from typing import NamedTuple

BLOCK = re.compile(r"^(?:<!-- file: (\S+) -->\n+)?```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)


class Example(NamedTuple):
    kind: str  # "python", "command" or "file"
    text: str
    name: str = ""  # of a file


def examples(page):
    """Python blocks, each `fdengine` line of a shell block, and the files that they read."""
    for name, language, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        if language == "toml" and (titled := re.match(r"# (\S+\.toml)\n", text)):
            name = titled[1]
        if name:
            yield Example("file", text, name)
        elif language == "python":
            yield Example("python", text)
        elif language == "sh":
            lines = text.replace("\\\n", " ").splitlines()
            yield from (Example("command", line) for line in lines if line.startswith("fdengine "))
