"""Regressions: many configurations, simulators and seeds, on all cores or on a cluster."""
