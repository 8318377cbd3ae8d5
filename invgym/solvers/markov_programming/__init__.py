"""Tijms's iteration for periodic review with full backlog.

After Tijms, "Computing optimal (s,S) policies by means of Markov-programming" (1968), whose equation numbers
these modules use. The iteration searches the paper's class Z0: strategies that order up to one level S, from
any set of positions. It solves no linear system, and ends with the best strategy for every S at once. The
class holds every (s,S) rule, and so holds an optimal policy wherever such a rule is optimal.
"""

from invgym.solvers.markov_programming.model import PeriodicReview
from invgym.solvers.markov_programming.results import Cycle, Rule, Solution, Strategy, Table

__all__ = ["Cycle", "PeriodicReview", "Rule", "Solution", "Strategy", "Table"]
