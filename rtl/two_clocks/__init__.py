"""What the two-clock resampler has beside its datapath: the crossing, the ring and the loop."""
