"""Solving an environment, and scoring a policy against the optimum."""
