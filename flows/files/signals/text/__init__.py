"""Signals in text: tables, and memory initialisation files."""
