"""Half-band stages, against tones and against plain convolution in exact fractions."""

from fractions import Fraction
from functools import cache
from itertools import pairwise
from math import floor

import numpy as np
import pytest
from farrow.flows.files.manifest import MANIFEST, Manifest
from farrow.models import Config, InputError, Model, kernels
from farrow.models.analysis.windows import on_windows
from farrow.models.backends import fast
from farrow.models.cores.exact import exact_output
from farrow.models.designer import design
from farrow.models.kernels import fitting
from support import harsh, stored_weights

BASE = "filter.kernel=minimax filter.taps=4 filter.order=2 filter.bandwidth=0.5"
BASE += " filter.structure=symmetric formats.input=s12/11 formats.mu=u10/10"
LOWERED = "core=resampler filter.structure=transposed resampler.output_rate=10"
CORES = {
    "interpolator": "filter.half_bands_before=[15]",
    "delay": "core=delay filter.half_bands_before=[15,7] filter.taps=3 formats.rounding=floor",
    "resampler": "core=resampler filter.half_bands_before=[15] filter.taps=5",
    "decimator": f"{LOWERED} resampler.input_rate=47 filter.half_bands_after=[11,15]",
}


def keys(text):
    return Config().with_overrides(*BASE.split(), *text.split())


@cache
def core(name):
    return design(keys(CORES[name]))


def manifest(made):
    return Manifest(made, 9, [], [])


def control_for(name, count):
    rng = np.random.default_rng(1)
    return {
        "interpolator": rng.integers(0, 1024, count),
        "delay": rng.integers(5000, 20000, count),
    }.get(name)


def half_band(codes):
    """The stored codes are the older half of the taps at odd distances from the centre."""
    taps = np.zeros(4 * len(codes) - 1, object)
    taps[::2], taps[len(taps) // 2] = [Fraction(c, 2**32) for c in codes + codes[::-1]], 1
    return taps


def doubled_by_definition(name, x, control):
    spec = core(name).config.filter
    rate, lag = 1, Fraction(0)  # of the line: its sample n is x((n − lag) / rate)
    for codes in spec.stored.half_bands:
        stuffed = np.zeros(2 * len(x), object)
        stuffed[1::2] = x
        x, rate, lag = np.convolve(stuffed, half_band(codes)), 2 * rate, 2 * lag + 2 * len(codes)
    delay = (lag + Fraction(spec.taps, 2)) / rate
    if name == "resampler":
        times = [Fraction(m * 147 * 1024 // 160, 1024) - delay for m in range(50)]
    else:
        mus = [Fraction(int(c), 1024) for c in control]
        times = [k - delay + mu if name == "interpolator" else k - mu for k, mu in enumerate(mus)]
    for time in times:
        place = time * rate + lag + Fraction(spec.taps, 2)
        newest = -floor(-place) - 1 if name == "delay" else floor(place)
        weights = stored_weights(spec.stored.codes, spec.taps, place - newest)
        yield sum(w * x[newest - age] for age, w in enumerate(weights) if age <= newest)


def halved_by_definition(x):
    spec, step = core("decimator").config.filter, Fraction(47, 40)
    z = np.zeros(floor((len(x) - 1) / step) + 1, object)
    for n, sample in enumerate(x):
        first = -floor(-n / step)
        mu = Fraction(floor((first - n / step) * 1024), 1024)
        for age, weight in enumerate(stored_weights(spec.stored.codes, spec.taps, mu)):
            if first + age < len(z):
                z[first + age] += weight * sample / step
    for codes in spec.stored.half_bands:
        z = np.convolve(z, half_band(codes) / Fraction(2))[: len(z) : 2]
    return z


@pytest.mark.parametrize("name", CORES)
def test_the_bound_holds_against_the_definition(name):
    made, count = core(name), 240 if name == "decimator" else 50
    x, control = (
        harsh(made.config.formats.input, count, np.random.default_rng(0)),
        control_for(name, count),
    )
    whole = x.astype(object)
    ideal = (
        halved_by_definition(whole)
        if name == "decimator"
        else doubled_by_definition(name, whole, control)
    )
    ideal = np.array(list(ideal))
    assert (exact_output(made, x[:, None], control)[: len(ideal), 0] == ideal).all()
    got = Model(made).process(x, control)[: len(ideal)]
    assert abs(got - ideal.clip(-2048, 2047)).max() <= made.error_bound_lsb
    assert made.error_bound_lsb <= made.config.formats.error_limit


@pytest.mark.parametrize("name", CORES)
def test_a_tone_comes_out_as_the_manifest_says(name):
    made, count, omega = core(name), 600, 0.1 if name == "decimator" else 1.1
    control, delay = control_for(name, count), manifest(made).summary()["delay_samples"]
    values = None if control is None else control / 1024
    y = Model(made).process(0.9 * np.sin(omega * np.arange(count)), values)
    times = np.arange(len(y)) * {"resampler": 147 / 160, "decimator": 4.7}.get(name, 1) - delay
    times += {"interpolator": 1, "delay": -1}.get(name, 0) * (0 if values is None else values)
    assert abs(y - 0.9 * np.sin(omega * times))[30:].max() < (
        0.04 if name == "decimator" else 0.012
    )


@pytest.mark.parametrize("name", CORES)
def test_any_split_of_the_stream_and_the_reference_give_the_same_bits(name):
    x, control = np.random.default_rng(0).integers(-2048, 2048, 90), control_for(name, 90)
    model, cuts = Model(core(name)), [0, 1, 1, 2, 7, 40, 90]
    pieces = [slice(*ends) for ends in pairwise(cuts)]
    got = [model.process(x[p], None if control is None else control[p]) for p in pieces]
    assert (np.concatenate(got) == Model(core(name), "fxpmath").process(x, control)).all()


@pytest.mark.soak
def test_the_compiled_loops_give_the_same_bits(monkeypatch):
    x = np.random.default_rng(0).integers(-2048, 2048, 500)
    plain = Model(core("resampler")).process(x)
    monkeypatch.setattr(fast, "COMPILE_AFTER_SAMPLES", 0)
    assert (Model(core("resampler")).process(x) == plain).all()


def test_a_window_alone_gives_the_bits_of_the_stream():
    made, mu = core("interpolator"), control_for("interpolator", 200)
    x = np.random.default_rng(0).integers(-2048, 2048, 200)
    taps = [np.pad(x, (age, 0))[:200] for age in range(made.whole.taps)]
    assert (on_windows(made)(taps, mu)[0] == Model(made).process(x, mu)).all()


@pytest.mark.parametrize("name", ["delay", "decimator"])
def test_a_manifest_holds_every_stage(name, tmp_path, monkeypatch):
    (tmp_path / MANIFEST).write_text(manifest(core(name)).to_json())
    x, control = np.random.default_rng(0).integers(-2048, 2048, 90), control_for(name, 90)
    wanted = Model(core(name)).process(x, control)
    kernels._fitted.cache_clear()
    monkeypatch.delattr(fitting, "fit")
    assert (Model(Manifest.load(tmp_path).design).process(x, control) == wanted).all()
    stored = Config.load(tmp_path / MANIFEST).filter
    assert kernels.half_band_kernels(stored) == core(name).whole.half_bands


def test_a_fixed_kernel_can_follow_a_half_band():
    text = "filter.half_bands_before=[11] filter.exact_dc=false filter.order=1 formats.input=s8/7"
    made = design(Config().with_overrides(*text.split()))
    assert (made.whole.delay, made.config.filter.stored.codes) == (3.5, [])
    assert Config.from_dict(made.config.to_dict()).filter.stored == made.config.filter.stored


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("filter.half_bands_before=[13]", "3, 7, 11"),
        ("filter.half_bands_before=[515]", "or 511 taps"),
        ("filter.half_bands_before=[3,3,3,3,3]", "at most 4"),
        ("filter.half_bands_after=[7]", 'goes with structure = "transposed"'),
        (f"{LOWERED} filter.half_bands_before=[7]", "with the other structures"),
        (f"{LOWERED} resampler.input_rate=19 filter.half_bands_after=[7]", "at least 2 times"),
        (f"{CORES['decimator']} hardware.tlast=close", "close"),
        (f"{CORES['decimator']} filter.stopband=1.5", "stopband cannot be combined"),
        ("filter.half_bands_before=[7] filter.fixed_mu=0.5", "fixed_mu cannot"),
        ("filter.half_bands_before=[7] filter.exact_samples=true", "exact_samples cannot"),
        ("filter.half_bands_before=[7] core=symbol_sync", "cannot have half-band"),
        ("filter.half_bands_before=[7] formats.max_error_lsb=0.5", "must be above 0.5"),
        ("filter.half_bands_before=[7,7] formats.mu=u2/2", "3 bits or more"),
        ("filter.half_bands_before=[31] core=delay delay.max=8", "starts at 8; use 9"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        design(keys(text))
