"""Each core's block diagram for several samples in a clock, with the blocks that only they need.

The bodies have the type of those in `cores`. With `tlast`, a beat's sideband has the `count` of its
samples in place of `tkeep`.
"""
