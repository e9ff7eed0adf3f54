"""How the two-clock resampler follows its input: the loop, its constants, and model clocks."""
