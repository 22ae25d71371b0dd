"""Runs benchmarks, and writes their figures into the docs.

Usage: python benchmarks/run.py [script[.section] ...]

A script `bench_<name>.py` lists its sections in `SECTIONS`. A section returns Markdown, which
replaces the text between `<!-- name.section -->` and `<!-- end -->`. It may instead return a
dictionary, whose entry "" is that text and whose other entries fill `<!-- name.section.key -->`.
"""

import importlib
import logging
import re
import sys
import time

from harness import ROOT, NoDataError


def publish(marker, text):
    pattern = re.compile(rf"(<!-- {re.escape(marker)} -->).*?(<!-- end -->)", re.DOTALL)
    body = f"\n\n{text}\n\n" if "\n" in text else text
    places = 0
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        content, count = pattern.subn(lambda found: found[1] + body + found[2], page.read_text())
        if count:
            page.write_text(content)
        places += count
    if not places:
        raise SystemExit(f"No page has the marker <!-- {marker} -->.")


def main(wanted):
    logging.getLogger("phaseless").setLevel(logging.ERROR)
    for script in sorted((ROOT / "benchmarks").glob("bench_*.py")):
        name = script.stem.removeprefix("bench_")
        if wanted and not any(each.split(".")[0] == name for each in wanted):
            continue
        for section in importlib.import_module(script.stem).SECTIONS:
            marker = f"{name}.{section.__name__}"
            if wanted and not {name, marker} & set(wanted):
                continue
            try:
                started, texts = time.perf_counter(), section()
            except NoDataError as error:
                print(f"## {marker} is skipped, and its figures stay as they are: {error}.\n")
                continue
            for key, text in (texts if isinstance(texts, dict) else {"": texts}).items():
                print(f"## {marker} {key} ({time.perf_counter() - started:.0f} s)\n{text}\n")
                sys.stdout.flush()
                publish(f"{marker}.{key}".rstrip("."), text)


if __name__ == "__main__":
    main(sys.argv[1:])
