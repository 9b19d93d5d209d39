"""Diagrams, tables, plots and the report."""
