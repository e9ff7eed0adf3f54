"""What each core adds to the bench.

A core's module has `steer(stimulus, signal)`, which turns a signal for the bare datapath into one
for the core, and `RECIPES`, its own cases. It may have `pace(config, signal, places)`, which gives
a burst's `Pace`. `idle_cases(config)`, if it has that, names the cases that do not apply.
"""
