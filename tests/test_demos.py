import json
import sys

import pytest

from demos.tools.notebooks import DEMOS, notebook
from demos.tools.runner import run_demo

REDUCED = {
    "02_paper_norms": {"T_END": 0.02},
    "03_paper_rods": {"T_END": 0.02},
    "04_paper_plates": {"T_END": 0.02},
    "05_small_gates": {"T_END": 0.05},
    "09_inside_a_step": {"T_END": 0.1},
    "12_a_hundred_qubits": {"BLOCK_QUBITS": 6, "DIMENSIONS": 3},
    "06_hardware": {"QUBITS": 3},
}


@pytest.mark.parametrize("demo", DEMOS, ids=lambda demo: demo.stem)
def test_the_notebook_matches_its_script(demo):
    committed = demo.with_suffix(".ipynb").read_text("utf-8")
    assert committed == notebook(demo.read_text("utf-8")), "run `make notebooks`"
    cells = json.loads(committed)["cells"]
    prose = "".join(line for c in cells if c["cell_type"] == "markdown" for line in c["source"])
    assert prose.startswith("# ")
    assert not any(rest in prose for rest in (":math:", ".. ", "``"))


@pytest.mark.filterwarnings("default::pl_qite.AccuracyWarning")
@pytest.mark.parametrize(
    "demo",
    [
        pytest.param(d, id=d.stem, marks=[pytest.mark.extras] * (d.stem[:2] in ("06", "12")))
        for d in DEMOS
    ],
)
def test_the_demo_runs_and_draws(demo, tmp_path):
    variables, pictures = run_demo(demo, tmp_path, **REDUCED.get(demo.stem, {}))
    assert pictures
    assert all(picture.stat().st_size > 5000 for picture in pictures)
    for (_, domain), comparison in variables.get("comparisons", {}).items():
        assert domain < 6 or comparison.fidelity.min() > 0.999


@pytest.mark.extras
def test_the_introduction_runs_in_a_real_kernel(tmp_path, monkeypatch):
    import nbclient
    import nbformat

    # Whatever kernels the user has installed, this one is the Python under test.
    folder = tmp_path / "kernels" / "under_test"
    folder.mkdir(parents=True)
    command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    (folder / "kernel.json").write_text(json.dumps({"argv": command, "display_name": "test"}))
    monkeypatch.setenv("JUPYTER_PATH", str(tmp_path))
    monkeypatch.delenv("MPLBACKEND", raising=False)

    document = nbformat.read(DEMOS[0].with_suffix(".ipynb"), as_version=4)
    nbformat.validate(document)
    document.cells.append(nbformat.v4.new_code_cell("solution.animate()"))
    nbclient.execute(document, cwd=DEMOS[0].parents[1], kernel_name="under_test", timeout=300)
    outputs = [output for cell in document.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 3
    assert "<script" in outputs[-1]["data"]["text/html"]
    assert not [output for output in outputs if "Warning" in output.get("text", "")]
