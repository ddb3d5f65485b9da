"""The notebooks run in turn in one kernel, since a kernel takes seconds to import torch."""

import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

pytestmark = pytest.mark.slow

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))


def test_the_notebooks_run_on_the_public_api(tmp_path, monkeypatch):
    for name in ("IPYTHONDIR", "JUPYTER_RUNTIME_DIR", "JUPYTER_DATA_DIR"):
        monkeypatch.setenv(name, str(tmp_path / name))
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    joined = nbformat.v4.new_notebook()
    for path in NOTEBOOKS:
        cells = [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
        assert not any(cell.outputs for cell in cells), f"Clear the outputs of {path.name}."
        assert not any(re.search(r"(from|import) errpnet\.", cell.source) for cell in cells)
        sources = ["%reset -f", *(cell.source for cell in cells)]
        joined.cells += map(nbformat.v4.new_code_cell, sources)
    NotebookClient(joined, timeout=600, kernel_name="python3").execute()

    outputs = [output for cell in joined.cells for output in cell.outputs]
    assert len(NOTEBOOKS) == 3 and (tmp_path / "decoder.ckpt").is_file()
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 3
    printed = "".join(output.get("text", "") for output in outputs)
    assert "Pz in theta" in printed
