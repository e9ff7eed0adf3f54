"""Frequency responses and aliases, of an exact kernel or of a finished datapath."""
