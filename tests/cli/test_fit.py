import json

import pytest
import typer
from typer.testing import CliRunner

from invgym.cli.fit import fit
from invgym.errors import InputError
from invgym.laws import as_law

app = typer.Typer()
app.command()(fit)


@pytest.fixture
def history(tmp_path):
    path = tmp_path / "items.csv"
    path.write_text("Part,Note,Jan,Feb,Mar,Apr,May\n007,old,4,2,6,3,5\n[red]Nut,,0,1,,,\n")
    return path


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def test_json_has_each_items_periods_mean_and_law(history):
    result = run(history, "--json")
    items = json.loads(result.stdout)["items"]
    assert [(item["item"], item["periods"], item["mean"]) for item in items] == [("007", 5, 4), ("[red]Nut", 2, 0.5)]
    assert as_law(items[0]["law"]) == as_law(4)
    assert "Not used: column 'Note'" in result.stderr


def test_the_table_shows_names_as_they_are(history):
    rows = [line.split()[:4] for line in run(history).stdout.splitlines()[2:]]
    assert rows == [["007", "5", "4.000", "Poisson"], ["[red]Nut", "2", "0.500", "Poisson"]]


def test_reading_options_reach_the_reader(history):
    result = run(history, "--json", "--blanks", "zero", "--ignore", "Jan", "--ignore", "Feb", "--item", "part")
    assert [item["mean"] for item in json.loads(result.stdout)["items"]] == [14 / 3, 0]


def test_a_scenario_adds_the_rule_and_its_cost(history, tmp_path):
    result = run(history, "--scenario", "backlog", "--out", tmp_path / "plans")
    assert result.stdout.splitlines()[2].split()[5:9] == ["(s,S)", "=", "(8,13)", "9.468"]
    assert (tmp_path / "plans/scenarios/007.toml").exists()


def test_set_changes_the_scenario(history):
    result = run(history, "--scenario", "limiteddeficit", "--set", "discount=0", "--json")
    item = json.loads(result.stdout)["items"][0]
    assert item["cost"] == pytest.approx(18.391934, abs=1e-6)
    assert item["held_out"]["periods"] == 1


def test_it_fails_if_no_item_is_solved(history):
    with pytest.raises(InputError, match="no item could be solved"):
        run(history, "--scenario", "backlog", "--unit", "1e-8")


def test_options_that_contradict_are_refused(history):
    with pytest.raises(InputError, match="give --scenario"):
        run(history, "--set", "lead_time=2")
    with pytest.raises(InputError, match="comes from the file"):
        run(history, "--scenario", "backlog", "--set", "demand=2")
    with pytest.raises(InputError, match="not the history itself"):
        run(history, "--out", history.parent)
