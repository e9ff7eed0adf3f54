"""The parts around the datapaths of a core that changes the rate by several samples in a clock.

The counts follow `rtl/parallel/`.
"""

from collections import Counter

from ...models.cores import core_for
from ...models.cores.resampler import STEERING_STAGES
from ...models.cores.resampler.beats import Groups
from ...models.design import Design
from ...models.fixed.netlist import Word

# Only such a core has these, and they have a fit of their own.
PARALLEL_PARTS = "mux_bit", "phase_bit", "gearbox_bit"


def _shifter_words(total: int, places: int, count: int) -> int:
    """Return the multiplexers, in words, that pick `count` of `total` from one of `places`."""
    steps = (1 << level for level in range((places - 1).bit_length()))
    return sum(min(total, count + step - 1) for step in steps)


def _windows(core: Design, groups: Groups, register: str) -> Counter[str]:
    word = core.farrow.config.formats.input.word * core.config.hardware.lanes
    taps, ages = core.kernel.taps, groups.span * core.whole.factor
    kept = ages + taps - 1
    words = groups.most * _shifter_words(kept, ages, taps)
    words += groups.partial * _shifter_words(kept + ages, groups.samples, kept)
    waiting = core.config.resampler.runtime_rate * (STEERING_STAGES + 1) * groups.samples
    held = kept + groups.most * taps + waiting
    return Counter({"mux_bit": words * word, register: held * word})


def _gearbox(core: Design, groups: Groups) -> Counter[str]:
    word = core.config.formats.output.word * core.config.hardware.lanes
    most = -(-groups.most >> len(core.config.filter.half_bands_after or ()))
    least = groups.samples + core_for(core.config).holds_outputs
    room = least if most <= groups.samples else 2 * groups.samples
    places = max(room - 1 + most, groups.samples + 1)
    return Counter(mux_bit=_shifter_words(places, room, most + 1) * word, gearbox_bit=places * word)


def _phases(core: Design, groups: Groups) -> Counter[str]:
    keys, bits = core.config.resampler, core.config.formats.mu.word
    if keys.runtime_rate:  # each multiple of the step has an adder and two registers more
        return Counter(phase_bit=3 * (groups.most + STEERING_STAGES) * keys.step_format.word)
    bits += (keys.step * 2**bits).denominator.bit_length() + groups.span.bit_length()
    return Counter(phase_bit=(groups.samples if core.netlist.integrators else groups.most) * bits)


def integrator(word: Word, groups: Groups, register: str) -> Counter[str]:
    """Count one lane's prefix adder, and what picks each output's total from it."""
    bits, levels = word.format.word, (groups.samples - 1).bit_length()
    adders = sum(slot.bit_count() for slot in range(groups.samples)) + 2 * groups.most + 1
    parts = Counter(dict.fromkeys(("adder_bit", "carry_bit", "sum_bit"), adders * bits))
    parts[register] = (levels * groups.samples + 2 * groups.most + 2) * bits
    parts["mux_bit"] = (groups.most + groups.partial) * groups.samples * bits
    return parts


def around_datapaths(core: Design, groups: Groups, register: str) -> Counter[str]:
    """Count the NCO, the window selectors and the gearbox."""
    parts = _phases(core, groups)
    if not core.netlist.integrators:
        parts += _windows(core, groups, register)
    return parts if groups.are_beats else parts + _gearbox(core, groups)
