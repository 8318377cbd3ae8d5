"""Demand histories: reading them, fitting a law to each item, and planning its stock."""

from invgym.studies.demand.fitting import Fit, fit_law
from invgym.studies.demand.histories import Histories, read_histories

__all__ = ["Fit", "Histories", "fit_law", "read_histories"]
