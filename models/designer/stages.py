"""Half-band stages and the Farrow stage as one core: each one's formats, and one proven bound.

Each stage is designed by itself, against its exact filter on the input that it really gets. So the
stages' errors add up, each times the most that the later stages can make of it.
"""

import math
from dataclasses import astuple, replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ..config import Config, Formats
from ..config.filter import Filter
from ..design import Design
from ..errors import InputError
from ..fixed import polynomial as poly
from ..fixed.formats import Format, rounding_error
from ..fixed.interval import EXACT, Interval, weighted_sum
from ..kernels import Kernel, half_band_kernels
from ..kernels.cascade import Cascade, half_band_taps
from ..structures.graph import Operators

MAX_INNER_WORD = 48
_INNER_SHARE = 0.45  # of the error before the output's rounding, for all stages but the last
_STAGES_WAITED = 4  # for each half-band, roughly
_LEAST_INNER_LSB = 0.4  # that a stage's words get, beside the rounding of its output


class Stage(NamedTuple):
    config: Config
    kernel: Kernel
    share: float  # of the error that its own limit leaves to its inner words
    gain: float  # the most that an error at its output becomes at the core's
    is_farrow: bool


def farrow_index(config: Config) -> int:
    return len(config.filter.half_bands_before or ())


def stage_config(config: Config, index: int, ports: tuple[Format, Format]) -> Config:
    """Return one stage's configuration, which is a view for the passes and no core of its own."""
    spec, formats, hardware = config.filter, config.formats, config.hardware
    keys: dict[str, object] = {"input": ports[0], "output": ports[1], "delay": None}
    if index < len(spec.half_bands):
        # Its format holds the exact value and the planned error, so wrapping is safe, and free.
        # After the Farrow stage, formats.nodes may add more. Saturating can only lessen that.
        keys |= {"overflow": "saturate" if spec.half_bands_after else "wrap", "max_error_lsb": None}
    if index == farrow_index(config):
        bits = formats.mu.word - index
        formats = formats.model_copy(update=keys | {"mu": Format(False, bits, bits)})
        return config.model_copy(update={"formats": formats})
    earlier = (spec.half_bands_before or ())[:index]
    own = Filter().model_copy(update={"fixed_mu": Fraction(1, 2), "half_bands_before": earlier})
    if (
        hardware.samples_per_clock > 1
    ):  # a lane for every other sample has no neighbour to share with
        own = own.model_copy(update={"half_bands_after": spec.half_bands_after})
    if isinstance(hardware.pipeline, int):  # the Farrow stage takes up what is left
        hardware = hardware.model_copy(update={"pipeline": None})
    formats = formats.model_copy(update=keys | {"nodes": {}})
    sections = {"core": "interpolator", "filter": own, "formats": formats, "hardware": hardware}
    return config.model_copy(update=sections)


def _points(kernel: Kernel) -> np.ndarray:
    return np.array([poly.control_points(p, max(kernel.order, 1)) for p in kernel.polynomials])


def _reach(kernel: Kernel, span: Interval, step: Fraction | None) -> Interval:
    """Bound a stage's exact output. With a step it is transposed, and each input has its own μ."""
    points = _points(kernel)
    if step is None:
        return weighted_sum(points, [span] * len(points))
    each = (Interval(row.min(), row.max()) * span for row in points)
    return sum(each, EXACT).scaled(float(math.ceil(step) / step)).widened()


def _gain(whole: Cascade, index: int) -> float:
    """Bound what the stages after this one make of a unit error in each sample that it rounds."""
    unit = Interval(-1, 1)
    if whole.lowers:
        later = replace(whole, half_bands=whole.half_bands[index:])
        return float(np.abs(later.pulse(object)).sum())
    # Only every other sample is rounded, and each output meets those with every nth tap.
    later = replace(whole, half_bands=whole.half_bands[index + 1 :])
    points, stride = _points(later.fast), 2 * later.factor
    met = (points[first::stride] for first in range(min(stride, len(points))))
    return max(weighted_sum(rows, [unit] * len(rows)).high for rows in met)


def _inner_format(span: Interval, allowed: float, least_fraction: int, formats: Formats) -> Format:
    steps = rounding_error(formats.rounding) + _LEAST_INNER_LSB
    fraction = max(math.ceil(round(math.log2(steps / allowed), 6)), least_fraction)
    low, high = (math.ldexp(end, fraction) for end in (span.low, span.high))
    form = Format.holding(min(math.floor(low), -1), math.ceil(high), fraction)
    if form.word > MAX_INNER_WORD:
        raise InputError(
            f"the samples between two stages would need {form.word} bits, and the limit is "
            f"{MAX_INNER_WORD}; raise formats.max_error_lsb, or narrow formats.output"
        )
    return form


def stages_of(config: Config, farrow: Kernel, share: float) -> list[Stage]:
    """Share out the error, and choose the formats between the stages."""
    spec, formats, count = config.filter, config.formats, len(config.filter.half_bands)
    whole = Cascade(farrow, half_band_kernels(spec), bool(spec.half_bands_after))
    own, lsb = rounding_error(formats.rounding), float(formats.output.lsb)
    if formats.error_limit <= own:
        raise InputError(f"with half-band stages, formats.max_error_lsb must be above {own}")
    if formats.mu.word <= farrow_index(config):
        raise InputError(f"{count} half-bands need {count + 1} bits or more in formats.mu")
    kernels = [*whole.half_bands, farrow]
    if whole.lowers:
        halved = ([tap / 2 for tap in half_band_taps(kernel)] for kernel in whole.half_bands)
        kernels = [farrow, *(Kernel.from_rows([row]) for row in halved)]

    each = (
        0.99 * _INNER_SHARE * share * (formats.error_limit - own) * lsb / count
    )  # bounds round up
    form, stages = formats.input, []
    span = Interval(float(form.min_code * form.lsb), float(form.max_code * form.lsb))
    for index, kernel in enumerate(kernels[:-1]):
        gain, is_farrow = _gain(whole, index), index == farrow_index(config)
        allowed = each / gain
        made = _reach(kernel, span, config.resampler.step / whole.factor if is_farrow else None)
        made = (made + Interval(-allowed, allowed)).widened()
        # A half-band that raises the rate also passes its inputs on, exactly.
        span = (
            made if whole.lowers else Interval(min(made.low, span.low), max(made.high, span.high))
        )
        inner = _inner_format(span, allowed, -32 if whole.lowers else form.fraction, formats)
        inner_share = (allowed / float(inner.lsb) - own) / 0.5 * (1 - 1e-9)
        stage = stage_config(config, index, (form, inner))
        stages.append(Stage(stage, kernel, inner_share, gain, is_farrow))
        form = inner
    last = stage_config(config, count, (form, formats.output))
    rest = share * (1 - _INNER_SHARE)
    return [*stages, Stage(last, kernels[-1], rest, 1, not whole.lowers)]


def copies(config: Config, index: int) -> int:
    """Return how many times a stage's datapath is built: a later half-band gets several samples."""
    return 2**index if index < farrow_index(config) else 1


def bits_between(config: Config, stages: list[Stage]) -> int:
    """Estimate the registers and multiplexers that half-bands add outside the datapaths."""
    count, formats = farrow_index(config), [stage.config.formats for stage in stages]
    middle_taps = (
        s.kernel.taps // 2 * f.input.word for s, f in zip(stages[:count], formats, strict=False)
    )
    waiting = _STAGES_WAITED * count * (formats[0].input.word + config.formats.mu.word)
    window = (stages[count].kernel.taps + 2**count) * formats[count].input.word * bool(count)
    return int(sum(middle_taps) + waiting + 3 * window) * config.hardware.lanes


def joined(config: Config, stages: list[Stage], designs: list[Design]) -> Design:
    """Return the core that these designs of its stages make."""
    error = sum(
        made.error_bound_lsb * float(stage.config.formats.output.lsb) * stage.gain
        for stage, made in zip(stages, designs, strict=True)
    )
    bound = math.ceil(error / float(config.formats.output.lsb) * 10_000) / 10_000
    if (limit := config.formats.max_error_lsb) and bound > limit:
        raise InputError(
            f"formats.max_error_lsb = {limit} cannot be met: the stages together allow no better "
            f"than {bound:.4g}"
        )
    counts = [copies(config, n) * np.array(astuple(d.operators)) for n, d in enumerate(designs)]
    return replace(
        designs[farrow_index(config)],
        config=config,
        operators=Operators(*np.sum(counts, axis=0).tolist()),
        error_bound_lsb=bound,
        stages=tuple(designs),
    )
