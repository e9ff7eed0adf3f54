"""What gives a netlist's operators their meaning: fxpmath, and plain integers for speed."""
