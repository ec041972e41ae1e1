"""Write each demo as a notebook: `make notebooks`. It needs only the standard library."""

import ast
import itertools
import json
import re
from pathlib import Path

DEMOS = sorted(Path(__file__).parents[1].glob("*.py"))
RULE = "#" * 79


def markdown(rest):
    """The little reST that the demos use, as Markdown."""
    text = re.sub(r"^(.+)\n=+$", r"# \1", rest.strip(), flags=re.M)
    text = re.sub(r"^(.+)\n-{3,}$", r"## \1", text, flags=re.M)
    text = re.sub(r"^\.\. math:: (.+)$", r"$$\1$$", text, flags=re.M)
    return re.sub(r":math:`([^`]+)`", r"$\1$", text).replace("``", "`")


def cells(script):
    """Each cell's kind and text. Prose is the docstring, and the comment after each rule."""
    docstring = ast.parse(script).body[0]
    yield "markdown", markdown(docstring.value.value)
    opening, *sections = "\n".join(script.splitlines()[docstring.end_lineno :]).split(RULE + "\n")
    yield "code", opening.strip()
    for section in sections:
        lines = section.splitlines()
        prose = list(itertools.takewhile(lambda line: line.startswith("#"), lines))
        yield "markdown", markdown("\n".join(line[2:] for line in prose))
        yield "code", "\n".join(lines[len(prose) :]).strip()


def notebook(script):
    """The text of the .ipynb file for a demo's source."""
    unrun = {"code": {"execution_count": None, "outputs": []}, "markdown": {}}
    document = {
        "cells": [
            {"cell_type": kind, "id": f"cell-{place}", "metadata": {}, **unrun[kind]}
            | {"source": text.splitlines(keepends=True)}
            for place, (kind, text) in enumerate(cells(script))
            if text
        ],
        "metadata": {
            "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
            "language_info": {"name": "python"},
        },
        "nbformat": 4,
        "nbformat_minor": 5,
    }
    return json.dumps(document, indent=1, ensure_ascii=False) + "\n"


if __name__ == "__main__":
    for demo in DEMOS:
        demo.with_suffix(".ipynb").write_text(notebook(demo.read_text("utf-8")), "utf-8")
        print("Wrote", demo.with_suffix(".ipynb").name)
