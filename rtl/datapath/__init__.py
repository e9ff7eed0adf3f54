"""The datapath, whose shape follows from a netlist, and which a program therefore writes."""
