"""The datapath of a folded core: shared units, their program, and the lanes that take turns."""
