"""The interpolator's bench: the datapath's own stimulus, as it is."""

from ..stimulus.signals import Recipe, Samples, Stimulus

RECIPES: dict[str, Recipe] = {}


def steer(stimulus: Stimulus, signal: Samples) -> Samples:
    return signal
