"""A module per system, with its parameters, dynamics, exact model and heuristics, and what they share."""
