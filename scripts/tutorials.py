"""Follow the tutorials as a reader would, and keep their pictures:  python scripts/tutorials.py [notebook]

With `notebook`, write the first tutorial as examples/file-to-card.ipynb and do nothing else.
"""

import ast
import json
import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from circuitsyn.cli.main import main

ROOT = Path(__file__).resolve().parents[1]
PAGES = sorted((ROOT / "docs" / "tutorials").glob("*.md"))
NOTEBOOK = ROOT / "examples" / "file-to-card.ipynb"
BLOCK = re.compile(
    r'^```(\w+)(?: title="(.*?)")?\n(.*?)^```\n(?:\n!\[.*?\]\((.*?)\)\n)?', re.MULTILINE | re.DOTALL
)
# A notebook runs in its own folder, and the page in the one above.
TO_THE_TOP = 'import os\n\nif os.path.basename(os.getcwd()) == "examples":\n    os.chdir("..")'


def command(line):
    program, *arguments = shlex.split(line)
    if program != "circuitsyn":
        subprocess.run([program, *arguments], check=True, capture_output=True)
        return
    try:
        main(arguments)
    except SystemExit as stop:
        if stop.code:
            raise RuntimeError(f"`{line}` ended with status {stop.code}") from None


def follow(page):
    """In the working folder. Gives the names that its Python made, and each picture's figure by its path."""
    scope, pictures = {}, {}
    command("circuitsyn examples")
    for language, title, text, picture in BLOCK.findall(page.read_text(encoding="utf-8")):
        if title:
            Path(title).write_text(text, encoding="utf-8")
        elif language == "sh":
            for line in text.splitlines():
                command(line)
        elif picture:
            *steps, last = ast.parse(text).body
            exec(compile(ast.Module(steps, []), str(page), "exec"), scope)
            pictures[page.parent / picture] = eval(ast.unparse(last), scope)
        else:
            exec(compile(text, str(page), "exec"), scope)
    return scope, pictures


def notebook():
    text, cells, end = (ROOT / "docs" / "tutorials" / "file-to-card.md").read_text(encoding="utf-8"), [], 0
    for block in (block for block in BLOCK.finditer(text) if block[1] == "python"):
        cells += [
            ("markdown", text[end : block.start()]),
            *[("code", TO_THE_TOP)] * (not end),
            ("code", block[3]),
        ]
        end = block.end()
    unrun = {"execution_count": None, "outputs": []}
    content = {
        "cells": [
            {"cell_type": kind, "id": str(n), "metadata": {}, "source": source.strip().splitlines(True)}
            | (unrun if kind == "code" else {})
            for n, (kind, source) in enumerate([*cells, ("markdown", text[end:])])
        ],
        "metadata": {"kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"}},
        "nbformat": 4,
        "nbformat_minor": 5,
    }
    return json.dumps(content, indent=1, ensure_ascii=False) + "\n"


if __name__ == "__main__" and sys.argv[1:] == ["notebook"]:
    NOTEBOOK.write_text(notebook(), encoding="utf-8")
elif __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for tutorial in PAGES:
            for path, figure in follow(tutorial)[1].items():
                figure.savefig(path, dpi=90)
        runpy.run_path("examples/5_access_devices.py")
        shutil.copy("out/margins.png", ROOT / "docs" / "pictures")
        os.chdir(ROOT)
