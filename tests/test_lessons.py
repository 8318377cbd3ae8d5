"""Each lesson runs in a real kernel. Its exercise fails as it is handed out, and passes with its solution."""

import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient
from nbformat.v4 import new_code_cell, new_notebook

LESSONS = sorted((Path(__file__).parents[1] / "docs" / "lessons").glob("*.ipynb"))


def run(notebook, folder):
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": str(folder)}}).execute()
    return [output for cell in notebook.cells for output in cell.get("outputs", ())]


@pytest.fixture(autouse=True)
def inline_pictures(monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)


def test_there_are_four_lessons():
    assert [path.name[0] for path in LESSONS] == list("1234")


@pytest.mark.parametrize("path", LESSONS, ids=lambda path: path.stem)
def test_lesson(path, tmp_path):
    lesson = nbformat.read(path, as_version=4)
    nbformat.validate(lesson)
    assert not any(cell.get("outputs") for cell in lesson.cells), "clear the outputs before committing"
    tagged = {tag: cell for cell in lesson.cells for tag in cell.metadata.get("tags", ())}
    solution = re.search(r"```python\n(.*?)```", tagged["solution"].source, re.DOTALL)[1]
    lesson.cells += [new_code_cell(solution), new_code_cell(tagged["check"].source)]
    outputs = run(lesson, tmp_path)
    assert sum("image/png" in output.get("data", ()) for output in outputs) >= 3
    assert tagged["check"].outputs[0].text.startswith("Not yet")
    assert lesson.cells[-1].outputs[0].text.startswith("Right")


def test_human_mode_keeps_one_picture_in_a_notebook(tmp_path):
    code = "import invgym; env = invgym.make('Buildup', render_mode='human'); env.reset(); env.step(0);"
    (output,) = run(new_notebook(cells=[new_code_cell(code)]), tmp_path)
    assert "image/png" in output.data
