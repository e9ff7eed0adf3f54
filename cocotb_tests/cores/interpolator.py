"""The interpolator's bench: the datapath's own stimulus, as it is."""

from .base import CoreCases


class Cases(CoreCases):
    pass
