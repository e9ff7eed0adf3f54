"""The corpus: right modules with what is true of each, and edits that plant one fault in them."""

import shutil
from pathlib import Path

CORPUS = Path(__file__).with_name("corpus")
HELPERS = {"stream_hermite.vhd": ["word_pkg.vhd"], "iq_parabolic.sv": ["iq_pkg.sv"]}

# Counted from the sources: kernel, order, direction, latency, and the formats of input, μ, output.
RIGHT = {
    "stream_cubic.v": "lagrange 3 later 5 s16/15 u12/12 s16/15",
    "coder_style.v": "lagrange 3 earlier 1 s16/15 u12/8 s18/15",
    "bare_linear.v": "lagrange 1 later 0 u10/10 u6/6 u16/16",
    "iq_parabolic.sv": "parabolic 2 later 2 s12/11 s16/15 s12/11",
    "nameless.v": "lagrange 1 later 1 s14/13 u8/8 s14/13",
    "serial_hermite.v": "hermite 3 later 5 s16/15 u10/10 s18/16",
    "wide_spline.v": "bspline 3 later 3 s18/17 u16/16 s70/65",
    "long_pipe.v": "lagrange 1 earlier 70 s16/15 s16/15 s16/15",
    "stream_hermite.vhd": "hermite 3 later 5 s14/13 u10/10 s14/13",
    "centred_quadratic.vhd": "lagrange 2 later 2 s12/11 s7/7 s13/11",
    "legacy_delay.vhd": "lagrange 2 earlier 1 s12/11 u9/8 s16/13",
    "three_abreast.v": "lagrange 1 later 1 s10/9 u6/6 s10/9",
    "two_phase.vhd": "lagrange 1 later 1 s12/11 u8/8 s12/11",
    "even_odd.v": "bspline 2 later 1 s12/11 u5/5 s13/12",
}
SAMPLES_PER_CLOCK = {"three_abreast.v": 3, "two_phase.vhd": 2, "even_odd.v": 2}

# The fault's kind, words of its message, and its edit of stream_cubic.v and of stream_hermite.vhd.
FAULTS = {
    "output wraps": (
        "overflow",
        "wraps when the result passes full scale",
        ("y > 32767 ? 32767 : y < -32768 ? -32768 : y", "y"),
        (
            "clamp(shift_right(times(h1, mu(3)) + v0_3 + 1, 1), G_WIDTH)",
            "signed(resize(unsigned(shift_right(times(h1, mu(3)) + v0_3 + 1, 1)), G_WIDTH))",
        ),
    ),
    "short sum": (
        "overflow",
        "an inner word overflows",
        ("[16:0] inner", "[15:0] inner"),
        ("inner : signed(G_WIDTH downto", "inner : signed(G_WIDTH - 1 downto"),
    ),
    "mu one clock off": (
        "mu_alignment",
        "right only while μ is constant",
        ("{1'b0, mu2}", "{1'b0, mu1}"),
        ("times(v3, mu(1))", "times(v3, mu(2))"),
    ),
    "wrong coefficient": (
        "error",
        "the coefficient of μ^",
        ("- 3 * x2 +", "- 4 * x2 +"),
        ("wide(x(3) * to_signed(2, 3))", "wide(x(3) * to_signed(3, 3))"),
    ),
    "negation": (
        "overflow",
        "the most negative value",
        ("[16:0] minus_x3", "[15:0] minus_x3"),
        ("(-wide(x(3)))", "wide(-x(3))"),
    ),
    "unsigned multiply": (
        "error",
        "signed and unsigned",
        ("h2 * $signed({1'b0, mu2})", "h2 * mu2"),
        ("a * signed('0' & m)", "signed(unsigned(a) * ('0' & m))"),
    ),
    "lost in a stall": (
        "handshake",
        "a pause loses",
        ("assign s_tready = go;", "assign s_tready = go || !full[0];"),
        ("o_ready <= go;", "o_ready <= '1';"),
    ),
    "history survives": (
        "reset",
        "the reset does not clear",
        ("if (!aresetn) {x3, x2, x1, x0} <= 0;", "if (!aresetn) {x1, x0} <= 0;"),
        ("      x <= (others => (others => '0'));\n", ""),
    ),
}
# Faults of three_abreast.v, most of them in one slot: the kind, words of the message, and the edit.
SLOT_FAULTS = {
    "neighbour's mu": ("mu_alignment", "on y[29:20]", ("mu[17:12]", "mu[11:6]")),
    "short mu": ("error", "on y[19:10]", ("mu[11:6]", "{mu[11:8], 2'b0}")),
    "one rare window": (
        "overflow",
        "on y[19:10]",
        ("y[19:10] <= ", "y[19:10] <= x[19:0] == {10'd511, 10'd512} ? 10'd0 : "),
    ),
    "stale history": ("error", "on y[9:0]", ("last <= x[29:20]", "last <= x[19:10]")),
    "history in a gap": ("handshake", "a pause loses", ("if (in_valid) last", "last")),
}
BASES = ("stream_cubic.v", "stream_hermite.vhd")


def sources(name, folder, *edits):
    """Copy a module, with each (old, new) replaced, and return its files."""
    text = (CORPUS / name).read_text()
    for old, new in edits:
        assert text.count(old) == 1, old
        text = text.replace(old, new)
    (folder / name).write_text(text)
    return [folder / name, *(shutil.copy(CORPUS / each, folder) for each in HELPERS.get(name, ()))]
