"""The signals that a datapath is tried with."""
