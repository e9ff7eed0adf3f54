"""The pictures by which audio engineers judge a resampler, from the bit-true model."""

import numpy as np
from numpy.typing import ArrayLike

from ...models.analysis.distortion import AUDIO_BAND, spectra, thd_n_db
from ...models.analysis.response import Reals, decibels, tone_level
from ...models.cores import core_for
from ...models.cores.channels import one_channel
from ...models.design import Design
from ...models.model import Model
from ...models.tracking.response import narrowing_outputs
from .figures import BLUE, canvas
from .page import Figure, Section, signed

_AUDIO_RATES = 8_000, 384_000
_TONE_HZ, _LEVEL_DB = 1000, -1
_MOST_SILENCE = 1 << 17
_TONE_OUTPUTS, _COLUMNS, _ROWS = 1 << 13, 96, 256


def _through(design: Design, phases: ArrayLike) -> Reals:
    """Return the output for a sine with these phases, over the output's full scale."""
    formats, (offset, amplitude) = design.config.formats, tone_level(design)
    amplitude = min(amplitude, 10 ** (_LEVEL_DB / 20) * 2 ** (formats.input.word - 1))
    codes = np.rint(offset + amplitude * np.sin(phases)).astype(np.int64)
    model = Model(one_channel(design))
    lanes = model.config.hardware.lanes
    if design.tracker:  # silence, while it locks and narrows
        inputs = narrowing_outputs(design.tracker) * design.config.resampler.ratio
        model.process(np.zeros((min(int(inputs), _MOST_SILENCE), lanes), np.int64))
    output = model.process(codes[:, None].repeat(lanes, axis=1))[:, 0]
    middle = offset * float(formats.input.lsb / formats.output.lsb)
    return np.asarray((output - middle) / 2 ** (formats.output.word - 1))


def _figure(design: Design, rates: tuple[float, float]) -> Figure:
    step, settled = rates[0] / rates[1], 2 * design.whole.taps + 2
    settled += design.tracker.target + design.tracker.pulls_ahead if design.tracker else 0
    count = round((_TONE_OUTPUTS + settled * max(1 / step, 1)) * step) + 1
    wave = _through(design, 2 * np.pi * _TONE_HZ / rates[0] * np.arange(count))[-_TONE_OUTPUTS:]
    tone, hertz = spectra(wave), np.fft.rfftfreq(_TONE_OUTPUTS, 1 / rates[1])
    thd_n, top = thd_n_db(wave, rates[1]), min(AUDIO_BAND[1], rates[1] / 2) / 1000
    floor = 20 * np.floor(np.percentile(decibels(tone), 90) / 20) - 20

    count = round(_COLUMNS * 2 * _ROWS * step)
    sweep = _through(design, np.pi * np.arange(count) ** 2 / (2 * count))
    levels = decibels(spectra(np.resize(sweep, (_COLUMNS, 2 * _ROWS))))
    with canvas("audio", height=3.4) as plot:
        left, right = plot.axes
        extent = 0, rates[0] / 2000, 0, rates[1] / 2000
        picture = left.imshow(
            levels.T,
            "inferno",
            vmin=floor + 20,
            vmax=0,
            origin="lower",
            extent=extent,
            aspect="auto",
            interpolation="none",
        )
        left.set(title="Sweep", xlabel="Input, in kHz", ylabel="Output, in kHz")
        left.grid(False)
        plot.figure.colorbar(picture, ax=left, label="dBFS")
        right.plot(hertz / 1000, decibels(tone), BLUE, linewidth=0.7)
        right.set(title="1 kHz tone", xlabel="kHz", ylabel="dBFS", ylim=(floor, 5))
        return plot.finish(
            "In the sweep, a perfect resampler shows one line, and every other is an alias or an "
            f"image. The tone's THD+N is {signed(thd_n)} dB up to {top:g} "
            "kHz. Both signals are rounded to the input's format with no dither, which that "
            "figure includes."
        )


def audio_sections(design: Design) -> list[Section]:
    """Return the section for a core whose two rates are audio rates."""
    core, (low, high) = core_for(design.config), _AUDIO_RATES
    if core.input_rate is None:
        return []
    rates = float(core.input_rate), float(core.input_rate * core.rate)
    is_audio = all(low <= rate <= high for rate in rates)
    return [Section("Audio", [_figure(design, rates)])] if is_audio else []
