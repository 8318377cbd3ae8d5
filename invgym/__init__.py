"""Inventory environments with exact optima."""
