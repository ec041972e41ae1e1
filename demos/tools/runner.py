"""Run a demo with no screen: its pictures go to files, and its settings can be changed."""

import ast
import warnings
from pathlib import Path
from unittest import mock

from matplotlib import pyplot


def run_demo(path, folder, **settings):
    """Return the demo's variables and its pictures' paths. `settings` replace its constants."""
    tree = ast.parse(Path(path).read_text("utf-8"))
    for node in tree.body:
        if isinstance(node, ast.Assign) and (name := ast.unparse(node.targets[0])) in settings:
            node.value = ast.parse(repr(settings.pop(name)), mode="eval").body
    if settings:
        raise ValueError(f"{path} has no setting named {', '.join(settings)}.")
    variables, pictures = {"__name__": "__main__"}, []

    def save():
        pictures.append(Path(folder) / f"{Path(path).stem}_{len(pictures) + 1}.png")
        pyplot.savefig(pictures[-1], dpi=110)
        pyplot.close("all")

    pyplot.switch_backend("Agg")
    with mock.patch.object(pyplot, "show", save), warnings.catch_warnings():
        exec(compile(tree, str(path), "exec"), variables)
    return variables, pictures
