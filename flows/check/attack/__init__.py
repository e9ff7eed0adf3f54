"""Trials that may show a fault, what each shows, and the shortest that still does."""
