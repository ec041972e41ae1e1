import ast
import re
import shutil
import subprocess
import sys
import venv
import zipfile
from pathlib import Path

import pytest

from tests.test_docs import PAGES, ROOT, blocks


def imports(path):
    """The modules of the package that a file imports."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module == "pl_qite":
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module.startswith("pl_qite."):
            yield node.module.removeprefix("pl_qite.")


def test_imports_go_the_way_that_the_architecture_page_says():
    table = PAGES["architecture.md"].read_text("utf-8").split("\n\n")[2]
    order = re.findall(r"`(\w+)/?`", table)
    for path in set(ROOT.glob("pl_qite/**/*.py")) - {ROOT / "pl_qite" / "__init__.py"}:
        layer = order.index(path.relative_to(ROOT / "pl_qite").with_suffix("").parts[0])
        for module in imports(path):
            assert order.index(module.partition(".")[0]) <= layer, f"{path.name} imports {module}"
            assert module != "pde.reference" or path.name == "comparison.py"


@pytest.mark.extras
def test_the_readme_example_runs_from_a_wheel_in_a_new_environment(tmp_path):
    def run(*command):
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert not done.returncode, done.stdout + done.stderr
        return done.stdout

    source = tmp_path / "source"
    shutil.copytree(ROOT / "pl_qite", source / "pl_qite")
    for name in ("setup.cfg", "pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    run(sys.executable, "-m", "build", "--outdir", "dist", source)  # the wheel comes from the sdist
    (wheel,) = tmp_path.glob("dist/*.whl")
    assert all(name.startswith("pl_qite") for name in zipfile.ZipFile(wheel).namelist())
    venv.create(tmp_path / "new", with_pip=True)
    python = Path(tmp_path, "new", "bin", "python")
    run(python, "-m", "pip", "install", "--no-compile", wheel)

    extra_check = (
        "import importlib.resources, importlib.util\n"
        "assert importlib.resources.files(pq).joinpath('py.typed').is_file()\n"
        "assert not any(map(importlib.util.find_spec, ['matplotlib', 'tqdm']))\n"
    )
    printed = run(python, "-I", "-c", blocks("README.md")[0] + extra_check)
    assert float(re.search(r"MSE (\S+)>", printed)[1]) < 1e-12
