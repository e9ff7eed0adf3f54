"""Fixed-point formats, codes and intervals, and the netlist of integer operators."""
