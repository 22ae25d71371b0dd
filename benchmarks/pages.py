"""Running the code on a page of the manual, for benchmarks and tests."""

import re
import shlex
from pathlib import Path

from phaseless._cli import main

BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def run_page(text):
    """From top to bottom, in the working folder. Returns the number of blocks."""
    names, blocks = {}, BLOCK.findall(text)
    for language, code in blocks:
        if language == "python":
            exec(code, names)
        elif language == "toml":
            Path(code.split()[1]).write_text(code)
        else:
            for line in code.splitlines():
                assert main(shlex.split(line)[1:]) == 0, line
    return len(blocks)
