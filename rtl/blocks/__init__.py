"""Control logic, as ordinary MyHDL. Each block can be simulated alone."""
