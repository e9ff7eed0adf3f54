"""The interpolator's bench: the datapath's own stimulus, as it is."""

from ..stimulus import Recipe, Signal, Stimulus

RECIPES: dict[str, Recipe] = {}


def steer(stimulus: Stimulus, signal: Signal) -> Signal:
    return signal
