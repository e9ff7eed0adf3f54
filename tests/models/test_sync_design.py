"""The timing loop's constants, its refusals, and its manifest."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
from farrow.flows.files.manifest import Manifest
from farrow.flows.report.cores.symbol_sync import sync_section
from farrow.models import Config, InputError, Model
from farrow.models.config.sync import SyncKeys
from farrow.models.cores import core_for
from farrow.models.cores.symbol_sync import fast
from farrow.models.errors import CheckError
from farrow.models.loop.gains import loop_gains
from farrow.models.loop.pulse import raised_cosine
from scipy.signal import lfilter
from support import TARGETS
from sync_support import sync, textbook_pulse


@pytest.mark.parametrize("rolloff", [0.05, 0.25, 0.35, 1])
def test_the_pulse_is_a_raised_cosine(rolloff):
    time = np.arange(-400, 401) / 16
    assert raised_cosine(time, rolloff) == pytest.approx(textbook_pulse(time, rolloff), abs=1e-6)


@pytest.mark.parametrize("damping", [0.3, 0.707, 10])
def test_a_narrow_loop_has_the_textbook_gains(damping):
    gains = loop_gains(SyncKeys(damping=damping), 1, 1e-5)
    natural = 2e-5 / (damping + 1 / (4 * damping))
    assert float(gains.proportional) == pytest.approx(2 * damping * natural, rel=1e-3)
    assert float(gains.integral) == pytest.approx(natural**2, rel=1e-3)


def test_the_gains_allow_for_the_delay():
    gains = loop_gains(SyncKeys(), 20, 0.012)
    kp, ki = float(gains.proportional), float(gains.integral)
    forward = np.convolve([0] * 21 + [0.5, 0.5], [kp + ki, -kp])

    def closed(gain):
        return gain * forward + np.pad([1, -2, 1], (0, len(forward) - 3))

    response = lfilter(forward, closed(1), np.arange(5000) == 0)
    assert np.sum(response**2) / 2 == pytest.approx(0.012, rel=1e-3)
    radii = [abs(np.roots(closed(gains.margin * near))).max() for near in (0.99, 1.01)]
    assert radii[0] < 1 < radii[1]


@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.soak_except("ice40")
def test_an_ordinary_loop_fits_the_longest_default_pipeline(target):
    overrides = f"hardware.target={target}", "hardware.goal=speed"
    core = sync(*overrides, samples_per_symbol=2, modulation="qpsk", loop_bandwidth=0.01)
    assert core.loop.figures.gain_margin > 4  # so it is stable at twice the level


@pytest.mark.parametrize("samples", [2, 64])
@pytest.mark.soak_except("2")
def test_a_refusal_names_a_bandwidth_that_is_accepted(samples):
    with pytest.raises(InputError, match="unstable") as refusal:
        sync(samples_per_symbol=samples, loop_bandwidth=0.3)
    widest = float(re.search(r"widest possible is ([\d.]+)", str(refusal.value))[1])
    core = sync(samples_per_symbol=samples, loop_bandwidth=widest)
    assert core.loop.figures.gain_margin >= 2
    assert bool(core_for(core.config).warnings(core)) == (core.loop.figures.gain_margin < 4)
    with pytest.raises(InputError, match="unstable"):
        sync(samples_per_symbol=samples, loop_bandwidth=1.15 * widest)


@pytest.mark.parametrize(
    ("overrides", "reason"),
    [
        ("sync.modulation=qpsk", "set hardware.complex = true"),
        ("hardware.channels=2", "its own timing"),
        ("hardware.tlast=true", "tlast must be false"),
        ("hardware.pipeline=1", "needs 2 clocks"),
        ("formats.input=u16/16", "signed samples"),
        ("formats.output=s8/15", "with formats.output s8/15 it must be from"),
        ("sync.rms=8192", "a value, not a code"),
        ("sync.samples_per_symbol=1.999", "from 2 to 64, not 1.999"),
        ("sync.samples_per_symbol=65", "from 2 to 64"),
        ("sync.rolloff=0", "sync.rolloff"),
        ("sync.loop_delay=1", r"this pipeline needs \d+ symbols"),
        ("filter.fixed_mu=0.5", "fixed_mu"),
        ("filter.kernel=custom filter.coefficients=[[-1,0],[1,-1]]", "sees no timing"),
        ("sync.detector=mueller_muller sync.modulation=pam4 sync.rolloff=1", "between symbols"),
        ("core=delay sync.rolloff=0.5", 'needs core = "symbol_sync"'),
    ],
)
def test_refusals(overrides, reason):
    with pytest.raises(InputError, match=reason):
        sync(*overrides.split())


def stored(core, folder, change=lambda data: None):
    data = json.loads(Manifest(core, 9, [], []).to_json())
    change(data)
    (folder / "manifest.json").write_text(json.dumps(data))
    return Manifest.load(folder).design


def test_a_stored_loop_needs_no_designing(tmp_path):
    core, x = sync(samples_per_symbol="25/6"), np.random.default_rng(0).integers(-9000, 9000, 400)
    loaded = stored(core, tmp_path, lambda data: data["config"]["sync"].update(damping=3))
    assert np.array_equal(Model(loaded, "fxpmath").process(x), Model(core).process(x))
    stored(core, tmp_path)
    again = Model(Config.load(tmp_path / "manifest.json")).design
    assert again.loop.netlist.to_data() == core.loop.netlist.to_data()


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: data.pop("loop"),
        lambda data: data["loop_netlist"].pop(),
        lambda data: data["loop_netlist"].clear(),
        lambda data: data["loop"].update(delay=10**12),
        lambda data: data["loop"].update(nominal_period=0),
    ],
)
def test_a_damaged_loop_is_refused(damage, tmp_path):
    with pytest.raises(InputError, match="loop"):
        stored(sync(), tmp_path, damage)


def test_fxpmath_does_not_take_the_fast_loop_on_trust(monkeypatch):
    honest = fast.step_statements

    def one_lsb_off(*arguments):
        *lines, period, error, rate, lock = honest(*arguments)
        return [*lines, f"{period} ^ 1", error, rate, lock]

    monkeypatch.setattr(fast, "step_statements", one_lsb_off)
    with pytest.raises(CheckError, match="left the course"):
        Model(replace(sync()), "fxpmath").process(np.arange(100))


def test_the_report_measures_the_loop():
    table, *figures = sync_section(sync(modulation="qpsk", rolloff=0.5)).blocks
    rows = dict(table.rows)
    assert float(rows["EVM at Es/N0 25 dB"].split("%")[0]) == pytest.approx(5.62, rel=0.1)
    assert float(rows["EVM without noise"].split("%")[0]) < 2
    assert rows["Symbols gained or lost there"].text == "0"
    titles = "S-curve", "μ of each symbol", "Timing error", "Before", "After"
    assert all(title in "".join(figure.svg for figure in figures) for title in titles)
