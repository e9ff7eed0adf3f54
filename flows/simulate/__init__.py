"""Compiling a core in each simulator, and streaming signals through it."""
