"""Passes, from the exact graph to a netlist of integer operators placed in clock stages."""
