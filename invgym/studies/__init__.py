"""Suites, the benchmark runner, reports and demand histories."""
