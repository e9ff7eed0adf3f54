"""Formal proofs with Yosys and ABC."""
