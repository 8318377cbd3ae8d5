"""The baseline scripts run, and their figures agree with the papers' and with the committed tables."""

import re
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse, stats

ROOT = Path(__file__).parents[1]


@pytest.fixture
def script(tmp_path):
    """Loads a script from a copy of the checkout, since some write beside themselves."""
    for folder in ("baselines", "tests/data"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    return lambda name, run_name=None: runpy.run_path(str(tmp_path / f"baselines/{name}.py"), None, run_name)


@pytest.fixture
def printed(script, capsys):
    def run(name):
        script(name, "__main__")
        return capsys.readouterr().out

    return run


def figures(pattern, text):
    return [float(figure.replace(",", "")) for figure in re.findall(pattern, text, re.MULTILINE)]


def table(page):
    return [line.strip("| ").split(" | ") for line in page.splitlines() if line.startswith("| ")]


def committed(name):
    return table((ROOT / "baselines" / name).read_text(encoding="utf-8"))


def test_bartl_s_formulas_are_the_model_s_and_his_three_methods_agree(printed):
    text = printed("bartl")
    formulas, model = figures(r"([\d.]+) +[\d.]+$", text.split("\n\n")[0]), figures(r"(\d+\.\d{8})$", text)
    assert len(formulas) == 28
    assert formulas == pytest.approx(model, abs=2e-8)
    assert figures(r"([\d.]+) to within", text) == pytest.approx([16.692841] * 3, abs=5e-7)


def test_tijms_s_tables_agree_but_for_the_six_known_cells(printed):
    assert "120 printed cells agree, and 6 differ" in printed("tijms")


def test_voina_s_first_four_examples_agree(printed):
    text = printed("voina").split("Example 5")[0]
    theirs, ours = figures(r"  ([\d,.]+) +[\d,.]+$", text), figures(r"  ([\d,.]+)$", text)
    assert len(theirs) == 17
    assert ours == pytest.approx(theirs, rel=4e-3)  # the paper rounds reserves to whole units


def test_wojna_and_klodzinska_s_theorems_agree_once_corrected(printed, tmp_path):
    first, corrected, as_printed = figures(r"^  theorem .* ([\d.]+)$", printed("wojna_klodzinska"))
    assert first == corrected != as_printed
    assert (tmp_path / "docs/images/risk_split.png").exists()


def test_the_table_of_optima_is_up_to_date(script, tmp_path):
    page = tmp_path / "baselines/optima.md"
    page.unlink()
    script("optima", "__main__")
    assert table(page.read_text(encoding="utf-8")) == committed("optima.md")


def test_zipkin_s_table_is_up_to_date_for_short_lead_times(script):
    pytest.importorskip("resource")
    zipkin = script("zipkin")
    names = tuple(name for name in zipkin["SUITES"]["zipkin"].scenarios if name.endswith(("lead1", "lead2")))
    header, *rows = table(zipkin["page"](names))
    kept = [row for row in committed("zipkin.md") if row[header.index("Lead time")] in ("1", "2")]
    for row in (*rows, *kept):
        del row[header.index("Seconds")]
    assert len(rows) == 16
    assert rows == kept


def spread(counts):
    """Every (i, j) with j below counts[i]."""
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners]


def base_stock_cost(law, penalty, lead_time, level, give_up_at):
    """Value iteration without invgym. Each order repeats the last sale, so a state is the last few sales."""
    states = np.zeros((1, 0), int)
    for _ in range(lead_time):
        owners, sales = spread(level - states.sum(axis=1) + 1)
        states = np.column_stack([states[owners], sales])
    stocks, units = level - states.sum(axis=1), np.arange(level + 1)
    left = np.append(0, np.cumsum(law.cdf(units)))[stocks]
    costs = left + penalty * (law.mean() - stocks + left)
    digits = (level + 1) ** np.arange(lead_time)[::-1]
    owners, sales = spread(stocks + 1)
    after = np.searchsorted(states @ digits, states[:, 1:] @ digits[:-1])[owners] + sales
    chances = np.where(sales < stocks[owners], law.pmf(units)[sales], law.sf(units - 1)[sales])
    moves, values = sparse.csr_array((chances, (owners, after)), (len(states),) * 2), np.zeros(len(states))
    while np.ptp(change := costs + moves @ values - values) > 1e-8 and change.min() < give_up_at:
        values += 0.8 * change
    return change.min()


def test_the_costs_that_differ_from_zipkin_s_are_those_of_the_best_base_stock_level():
    differing = [row for row in committed("zipkin.md") if "**" in "".join(row)]
    assert len(differing) == 3
    for name, penalty, lead_time, *_, cell, _, best_level in differing:
        law = stats.poisson(5) if name == "Poisson" else stats.geom(1 / 6, loc=-1)
        penalty, lead_time, ours = int(penalty), int(lead_time), float(cell.strip("*").split()[0])
        # A level sells at most itself in lead_time + 1 periods, and holds what that demand leaves of it.
        cycle = lead_time + 1
        levels = range(int(cycle * (5 - ours / penalty)), int(5 * cycle + ours) + 1)
        costs = {level: base_stock_cost(law, penalty, lead_time, level, ours + 0.01) for level in levels}
        assert min(costs, key=costs.get) == int(best_level)
        assert min(costs.values()) == pytest.approx(ours, abs=1e-6)
