"""Tijms (1968), "Computing optimal (s,S) policies by means of Markov-programming".

Recomputes the worked example and tables 1-8, beside the printed figures.
"""

import csv
from itertools import groupby
from pathlib import Path

from invgym.solvers.markov_programming import PeriodicReview

TABLES = Path(__file__).parents[1] / "tests/data/tijms_1968.csv"
PRINTED_COSTS = [(9.824, 8.670, 8.373, 8.366, 8.405), (9.767, 8.477, 8.061, 7.989, 8.032)]
LAST_DIGIT = 1e-3


def worked_example() -> None:
    solution = PeriodicReview(lead_time=0, capacity=8, must_order_at=2, min_level=4).solve()
    print(f"The worked example of section 4.4\n\nk((i);S)\n{solution.k}\n\nt((i);S)\n{solution.t}")
    for number, (cycle, printed) in enumerate(zip(solution.cycles, PRINTED_COSTS, strict=True), start=1):
        print(f"\nCycle {number}\n    S  printed  computed  then orders at or below")
        for (level, cost), figure in zip(cycle.costs.items(), printed, strict=True):
            print(f"{level:5}{figure:9.3f}{cost:10.5f}{cycle.cut.reorder_at[level][-1]:25}")
    print(f"\nBest rule: printed (3,7), computed ({solution.rule.s},{solution.rule.S})")


def cell(row: dict[str, str]) -> tuple[str, str, str]:
    """The printed rule and cost, the computed ones, and a verdict."""
    sizes = [float(probability) for probability in row["sizes"].split()]
    system = PeriodicReview(
        demand={"law": "compound_poisson", "rate": float(row["rate"]), "sizes": sizes},
        **{name: int(row[name]) for name in ("lead_time", "order_cost", "backlog_cost", "shortage_cost")},
    )
    rule = system.solve().rule
    computed = f"({rule.s},{rule.S}) {rule.cost:.6f}"
    if not row["printed_cost"]:
        return "", computed, "missing"
    s, level, cost = int(row["printed_s"]), int(row["printed_S"]), float(row["printed_cost"])
    agrees = (s, level) == (rule.s, rule.S) and abs(cost - rule.cost) < LAST_DIGIT
    return f"({s},{level}) {cost:.3f}", computed, "agrees" if agrees else "DIFFERS"


def tables() -> None:
    verdicts = []
    for table, rows in groupby(csv.DictReader(TABLES.read_text().splitlines()), key=lambda row: row["table"]):
        print(f"\nTable {table}\n    λ  T  {'printed':17}computed")
        for row in rows:
            printed, computed, verdict = cell(row)
            print(f"{row['rate']:>5}{row['lead_time']:>3}  {printed:17}{computed:20}{verdict}")
            verdicts.append(verdict)
    print(f"\n{verdicts.count('agrees')} printed cells agree, and {verdicts.count('DIFFERS')} differ.")


if __name__ == "__main__":
    worked_example()
    tables()
