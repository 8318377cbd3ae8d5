"""Copy each default environment's best agent from the leaderboard's weights, and print the leaderboard's tables.

The best agent is the one with the least median gap, and its median seed is the one kept.
"""

import csv
import shutil
import statistics
from collections import defaultdict
from pathlib import Path

from invgym.envs.registry import BUILT_IN
from invgym.learning.training import AGENTS

HERE = Path(__file__).parent
BOARD = HERE / "leaderboard"


def median(rows, column="gap"):
    return statistics.median(float(row[column]) for row in rows)


def percent(gap):
    return f"{100 * gap:,.{3 if gap < 0.1 else 0}f}"


def print_table(results, scenarios, agents):
    print(f"\n| Scenario | Best heuristic | {' | '.join(f'`{agent}`' for agent in agents)} |")
    print("|---" + "|--:" * (1 + len(agents)) + "|")
    for scenario in scenarios:
        rule = min(median(rows) for rows in results[scenario].values() if rows[0]["kind"] == "heuristic")
        gaps = [rule, *(median(results[scenario][agent]) for agent in agents)]
        print(f"| {scenario} | {' | '.join(map(percent, gaps))} |")
    seconds = [[median(results[scenario][agent], "seconds") for scenario in scenarios] for agent in agents]
    print(f"| CPU seconds a run | | {' | '.join(f'{min(each):.0f}–{max(each):.0f}' for each in seconds)} |")


def main():
    results = defaultdict(lambda: defaultdict(list))
    with (BOARD / "results.csv").open(newline="", encoding="utf-8-sig") as file:
        for row in csv.DictReader(file):
            results[row["scenario"]][row["agent"]].append(row)
    print_table(results, BUILT_IN, AGENTS)
    print_table(results, [scenario for scenario in results if scenario not in BUILT_IN], ["rollout"])
    for name in BUILT_IN:
        best = min(AGENTS, key=lambda agent, name=name: median(results[name][agent]))
        runs = sorted(results[name][best], key=lambda row: float(row["gap"]))
        weights = BOARD / "weights" / name / f"{best}-seed{runs[len(runs) // 2]['seed']}.zip"
        if weights.exists():
            shutil.copyfile(weights, HERE / "trained" / f"{name}.zip")


if __name__ == "__main__":
    main()
