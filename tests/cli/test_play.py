import re
from pathlib import Path

import pytest
from typer.testing import CliRunner

import invgym
from invgym.cli import app


def play(typed, *arguments):
    result = CliRunner().invoke(app, ["play", *arguments], input=typed, catch_exceptions=False)
    assert result.exit_code == 0
    return result.stdout


def figure(output, name):
    return float(re.search(rf"^ *{name}.*? ([-+]?[\d,.]+) *$", output, re.MULTILINE)[1].replace(",", ""))


def summary(output):
    return output.partition("Yours")[2]


def test_the_costs_are_those_of_the_environment_with_that_seed():
    output = play("9\n0\n7\n", "backlog", "--set", "demand=3", "--seed", "5", "--periods", "3")
    env = invgym.make("Backlog", demand=3)
    env.reset(seed=5)
    assert figure(output, "Your cost") == round(-sum(env.step(order)[1] for order in (9, 0, 7)), 2)
    (observation, _), policy, total = env.reset(seed=5), invgym.solve(env).policy, 0
    for _ in range(3):
        observation, reward, *_ = env.step(policy(observation))
        total -= reward
    assert figure(output, "The optimal policy's cost") == round(total, 2)
    parts = sum(figure(output, part) for part in ("skill", "luck", "timing"))
    assert figure(output, "Difference") == pytest.approx(parts, abs=0.02)


def test_a_typo_asks_again_and_costs_nothing():
    typos = ["twelve", "", "-1", "1.5", "1 2", "1x2", "99", "²", "9" * 5000]
    clumsy = play("\n".join([*typos, "12", "0"]), "limiteddeficit", "--periods", "2")
    assert clumsy.count("Order (0 to 30)?") == len(typos) + 1
    assert summary(clumsy) == summary(play("12\n0\n", "limiteddeficit", "--periods", "2"))
    assert "Every decision was optimal" in clumsy


def test_every_way_of_stopping_gives_the_summary_so_far(monkeypatch):
    expected = summary(play("5\n7\n", "lostsales", "--periods", "2"))
    assert "Your cost" in expected
    assert summary(play("5\n7\n", "lostsales")) == summary(play("5\n7\nQ\n3\n", "lostsales")) == expected
    answers = ["7", "5"]

    def interrupted(prompt):
        if not answers:
            raise KeyboardInterrupt
        return answers.pop()

    monkeypatch.setattr("builtins.input", interrupted)
    assert summary(play("", "lostsales")) == expected


def test_stopping_at_once():
    assert "No decision was made" in play("", "buildup")


def test_choices_can_be_repeated_on_a_line():
    arguments = "markovenvironment", "--set", "budget=5", "--set", "reviews=1", "--set", "horizon=0.5"
    output = play("1x3 2*2 0\n", *arguments)
    assert summary(output) == summary(play("1\n1\n1\n2\n2\n\n", *arguments))
    assert re.search(r"^ +6 +3 +2 +0 .*run on", output, re.MULTILINE)


def test_an_instance_too_large_to_solve_can_still_be_played():
    output = play("5\n", "lostsales", "--set", "lead_time=12", "--set", "replay=[2]")
    assert "Your cost: 18.00. There is no optimum" in output
    assert "replay = " not in output


def test_a_loss_that_never_ends_is_not_put_down_to_luck():
    output = play("5\n0\n", "limiteddeficit", "--set", "demand=0")
    assert figure(output, "Difference") == 8 + 2 * 5 + 2 * 5
    assert "raise the cost for ever" in output
    assert "luck" not in output


def test_the_manual_shows_the_summary_that_is_printed():
    manual = (Path(__file__).parents[2] / "docs" / "teaching.md").read_text(encoding="utf-8")
    printed = summary(play("12\n0\n3\n0\n", "LimitedDeficit", "--periods", "4"))
    assert " ".join(printed.split()) in " ".join(manual.split())
