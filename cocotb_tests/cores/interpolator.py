"""The interpolator's bench: the datapath's own stimulus, as it is."""

from .base import CoreBench


class Bench(CoreBench):
    pass
