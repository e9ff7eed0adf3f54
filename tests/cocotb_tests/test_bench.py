"""The stimulus does what its name says, and the driver serves cores that change the rate."""

import io
import json
from collections import deque
from fractions import Fraction
from itertools import pairwise, product

import numpy as np
import pytest
from farrow.cocotb_tests.bench.checking import check_cases
from farrow.cocotb_tests.bench.dut import Dut, Side
from farrow.cocotb_tests.bench.journal import JournalWriter
from farrow.cocotb_tests.bench.plan import Burst, Plan, Traffic
from farrow.cocotb_tests.cases import case_names, make_case
from farrow.cocotb_tests.expected import make_plan, make_vectors
from farrow.models import Config, Model
from farrow.models.cores.exact import exact_output
from farrow.models.designer import design


def core(*settings):
    return design(Config().with_overrides(*settings))


def signal_of(name, core, samples=32, seed=1):
    return make_case(name, core, 5, samples, seed)[0][0]


@pytest.mark.parametrize(
    "settings",
    [
        ['formats.input="s1/0"', 'formats.mu="u1/1"', "filter.order=1"],
        ['formats.input="u1/0"', 'formats.mu="u2/2"', "filter.order=2"],
        ['formats.input="u32/0"', 'formats.mu="u32/32"', "filter.order=1"],
        ['formats.input="s32/31"', 'formats.output="s4/1"', "hardware.channels=3"],
    ],
)
@pytest.mark.soak_except("settings0", "settings1", "settings2")
def test_every_case_fits_its_formats(settings):
    made = core(*settings)
    formats = made.config.formats
    for name in case_names(made.config):
        for signal, _ in make_case(name, made, 5, 1, 1):
            assert signal.codes.shape == (len(signal.control), made.config.hardware.lanes)
            assert len(signal.codes) >= made.kernel.taps
            for codes, form in (signal.codes, formats.input), (signal.control, formats.mu):
                assert codes.dtype == np.int64
                assert form.min_code <= codes.min() <= codes.max() <= form.max_code


def test_lanes_differ_and_seeds_repeat():
    made = core("hardware.complex=true", "hardware.channels=2")
    for name in case_names(made.config):
        first, again, other = (signal_of(name, made, 200, seed) for seed in (1, 1, 2))
        assert len(np.unique(first.codes, axis=1).T) == 4, name
        assert (first.codes == again.codes).all() and (first.control == again.control).all()
        assert not np.array_equal(first.control, other.control) or name == "mu_ends"


def test_full_scale_reaches_the_worst_case_in_every_lane():
    made = core("hardware.complex=true")
    signal = signal_of("full_scale", made, samples=1)
    exact = exact_output(made, signal.codes, signal.control)
    # At mu = 1/2 the cubic's weights are (-1, 9, 9, -1) / 16.
    assert list(exact.max(axis=0)) == [Fraction(18 * 32767 + 2 * 32768, 16)] * 2
    assert list(exact.min(axis=0)) == [Fraction(-18 * 32768 - 2 * 32767, 16)] * 2


def test_mu_jumps_between_all_its_ends():
    control = signal_of("mu_ends", core(), samples=1).control.tolist()
    marks = [0, 1, 32767, 32768, 32769, 65535]
    assert set(pairwise(control)) == set(product(marks, marks))


@pytest.mark.parametrize(
    ("mode", "boundary"),
    [
        ("half_up", Fraction(1, 2)),
        ("half_even", Fraction(1, 2)),
        ("half_away", Fraction(1, 2)),
        ("floor", 0),
        ("toward_zero", 0),
    ],
)
def test_rounding_hits_ties_and_neighbours_of_an_exact_datapath(mode, boundary):
    # With no error to spare, the word that is rounded is the exact kernel's value.
    made = core(
        "filter.order=1",
        'formats.mu="u8/8"',
        "hardware.complex=true",
        f'formats.rounding="{mode}"',
        f"formats.max_error_lsb={0.5 if boundary else 1}",
    )
    signal = signal_of("rounding", made, samples=1)
    for lane in exact_output(made, signal.codes, signal.control).T - boundary:
        seen = {(y - round(y), round(y) < 0, round(y) % 2) for y in lane}
        step = Fraction(1, 256)
        assert seen >= set(product((-step, 0, step), (False, True), (0, 1)))


@pytest.mark.parametrize("order", [2, 3, pytest.param(7, marks=pytest.mark.soak)])
def test_rounding_hits_the_ties_of_a_truncating_datapath(order):
    # These two differ only at a tie of the rounded word: above an even code, or below one.
    even, away = (
        core(f"filter.order={order}", f'formats.rounding="{mode}"')
        for mode in ("half_even", "half_away")
    )
    assert even.node_formats == away.node_formats
    signal = signal_of("rounding", even, samples=1)
    ends = slice(order, None, order + 1)  # the aimed samples, which end each window
    a, b = (Model(each).process_codes(signal.codes, signal.control)[ends] for each in (even, away))
    assert set((b - a).ravel()) == {-1, 0, 1}


def test_rounding_hits_the_tie_that_overflows():
    made = core('filter.kernel="parabolic"', 'formats.mu="u2/2"', "formats.max_error_lsb=0.5")
    signal = signal_of("rounding", made, samples=1)
    exact = set(exact_output(made, signal.codes, signal.control).ravel())
    assert {Fraction(65535, 2), Fraction(-65537, 2)} <= exact


def test_joined_reference_equals_each_signal_from_reset():
    made = core("hardware.complex=true", 'formats.input="u5/2"', 'formats.mu="u3/3"')
    for bursts in make_vectors(made, 3, ["random", "reset_in_flight"], 8, 1).values():
        for burst in bursts:
            alone = Model(made, "fxpmath").process_codes(burst.signal.codes, burst.signal.control)
            assert np.array_equal(burst.outputs, alone)


def test_input_padding_carries_garbage():
    made = core('formats.input="s5/4"', 'formats.mu="u3/3"')
    vectors = make_vectors(made, 3, ["random"], 200, 1)
    [burst] = make_plan(made.config, 3, vectors, 1).cases["random"]
    words = np.array([each["s_axis_tdata"] for each in burst.inputs])
    assert np.array_equal(words & 31, vectors["random"][0].signal.codes[:, 0] & 31)
    assert set(words >> 5) == set(range(8))


class Decimator:
    """A core in Python that passes every `ratio`th sample, two clocks later."""

    def __init__(self, ratio):
        self.ratio, self.pins, self.count = ratio, {}, 0
        self.pipe = deque([None, None], maxlen=2)
        self.idle_words = set()

    def width(self, port):
        return 8 if port.endswith("data") else 1

    def read(self, port):
        return int(self.pipe[0] is not None) if port == "m_axis_tvalid" else self.pipe[0]

    def write(self, port, value):
        self.pins[port] = value
        if (port, value) != ("clk", 1):
            return
        valid, data = self.pins["s_axis_tvalid"], self.pins["s_axis_tdata"]
        self.pipe.append(data if valid and self.count % self.ratio == 0 else None)
        self.count += valid
        if not valid:
            self.idle_words.add(data)
        if self.pins["rst"]:
            self.pipe.extend([None, None])
            self.count = 0


@pytest.mark.parametrize(("ratio", "kind"), [(3, None), (1, "surplus"), (6, "latency")])
def test_outputs_need_not_be_one_for_each_input(ratio, kind):
    sources = list(range(0, 30, 3))
    inputs = [{"s_axis_tdata": n} for n in range(30)]
    outputs = [{"m_axis_tdata": n} for n in sources]
    burst = Burst(Traffic(offer=(True, True, False)), inputs, outputs, sources)
    pins, file = Decimator(ratio), io.StringIO()
    names = ["clk", "rst", "s_axis_tdata", "s_axis_tvalid", "m_axis_tdata", "m_axis_tvalid"]
    sides = (Side((f"{side}_axis_tdata",), f"{side}_axis_tvalid") for side in "sm")
    plan = Plan(Dut({n: pins.width(n) for n in names}, *sides, latency=2), {"thirds": [burst]})
    deque(check_cases(plan, pins, JournalWriter(file)))
    verdict = json.loads(file.getvalue().splitlines()[-1])
    assert (verdict["fault"] or {}).get("kind") == kind
    if kind is None:
        assert verdict["compared"] == 10
        assert len(pins.idle_words) > 20
