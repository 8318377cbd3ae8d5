import json

import pytest

from invgym.cli import main


def run(capsys, *arguments):
    with pytest.raises(SystemExit) as exit_:
        main(list(map(str, arguments)))
    return exit_.value.code, *capsys.readouterr()


def test_a_trained_agent_is_scored_the_same_from_its_file(capsys, tmp_path):
    scenario, out = ("backlog", "--set", "demand=3"), tmp_path / "agent.zip"
    code, printed, bar = run(
        capsys, "train", *scenario, "--agent", "q_learning", "--steps", 500_000, "--out", out, "--json"
    )
    trained = json.loads(printed)
    assert (code, trained["exact"], trained["optimal_cost"]) == (0, True, pytest.approx(8.143679, abs=1e-6))
    assert f"gap {trained['gap']:.3%}" in bar
    assert json.loads(run(capsys, "evaluate", *scenario, out, "--json")[1])["cost"] == trained["cost"]


def test_the_agent_stands_beside_the_optimum_and_the_heuristics(capsys):
    printed = run(capsys, "train", "tijms", "--steps", 2000)[1]
    rows = {line.split()[0]: line.split()[1:3] for line in printed.splitlines()[2:] if "%" in line}
    assert list(rows) == ["optimal", "s_S", "base_stock", "ppo"]
    assert rows["optimal"] == rows["s_S"] == ["9.468102", "0.000%"]


def test_an_unwritable_file_is_refused_before_training(capsys, tmp_path):
    code, printed, error = run(capsys, "train", "backlog", "--out", tmp_path)
    assert (code, printed, error) == (1, "", f"error: cannot write {tmp_path}: it is a folder\n")
