"""Reading configurations, good and bad."""

from fractions import Fraction

import pytest
from farrow.models import Config, InputError

TEXT = '# µ in the comment\nname = "core_a"\n[formats]\ninput = "fxp-s12/11"\n'


def load(tmp_path, content, *overrides):
    path = tmp_path / "core.toml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return Config.load(path, overrides)


def test_an_empty_file_is_the_default_cubic(tmp_path):
    core = load(tmp_path, "")
    assert (core.name, core.filter.order, core.filter.structure) == ("farrow", 3, "modified")
    assert [str(core.formats.input), str(core.formats.mu)] == ["s16/15", "u16/16"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_however_it_was_saved(tmp_path, encoding, newline):
    core = load(tmp_path, TEXT.replace("\n", newline).encode(encoding))
    assert (core.name, str(core.formats.input)) == ("core_a", "s12/11")


def test_the_output_follows_the_input_until_it_is_set(tmp_path):
    core = load(tmp_path, TEXT, "formats.input=u8/0")
    assert str(core.formats.output) == "u8/0"
    assert str(core.with_overrides("formats.input=s9/1").formats.output) == "s9/1"
    pinned = core.with_overrides("formats.output=s10/0").with_overrides("formats.input=s9/1")
    assert str(pinned.formats.output) == "s10/0"


@pytest.mark.parametrize(("text", "beta"), [("0.43", Fraction(43, 100)), ("1/3", Fraction(1, 3))])
def test_numbers_stay_exact(text, beta):
    assert (
        Config().with_overrides("filter.kernel=parabolic", f"filter.beta={text}").filter.beta
        == beta
    )


def test_a_configuration_survives_toml_and_json(tmp_path):
    core = Config().with_overrides(
        "formats.nodes.horner1=s20/17 half_up", "formats.nodes.branch3=-2", "hardware.pipeline=7"
    )
    assert load(tmp_path, core.to_toml()) == Config.from_dict(core.to_dict()) == core


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("filter.ordr=3", "unknown key filter.ordr; did you mean filter.order"),
        ("channels=2", "did you mean hardware.channels"),
        ("filter.order=16", "filter.order: must be less than or equal to 15"),
        ("filter.order=0", "filter.order"),
        ("filter.order=true", "filter.order"),
        ("filter.order=2.5", "filter.order"),
        ("filter.beta=nan", "not a finite number"),
        ("filter.beta=1/0", "not a finite number"),
        ("filter.beta=1e999", "filter.beta"),
        ("filter=3", "filter: must be a table"),
        ("formats.input=q15", "'q15' is not a format"),
        ("formats.input=s0/0", "has no bits"),
        ("formats.input=s33/0", "the limit is 32"),
        ("formats.output=s16/500", "the limits are"),
        ("formats.mu=s16/15", "use an unsigned fraction, u15/15"),
        ("formats.mu=u16/15", "does not span"),
        ("formats.rounding=nearest", "'half_up'"),
        ("formats.max_error_lsb=nan", "finite"),
        ("formats.max_error_lsb=-1", "greater than 0"),
        ("formats.nodes.horner1=17 flor", "did you mean floor"),
        ("formats.nodes.horner1=s999/0", "limit of 256 bits"),
        ("hardware.channels=65", "limit side by side is 64"),
        ("hardware.pipeline=0", "1 to 256 clocks"),
        ("hardware.complex=yes", "hardware.complex"),
        ("name=wire", "reserved word in Verilog"),
        ("name=Entity", "reserved word in VHDL"),
        ("name=resize", "VHDL's libraries"),
        ("name=m_axis_tdata", "name of a port"),
        ("name=a__b", "single inner underscores"),
        ("name=../x", "ASCII letter"),
        ('name="a\\nb"', "ASCII letter"),
        ("format_version=2", "reads version 1"),
        ("order", "section.key=value"),
    ],
)
def test_a_mistake_gets_one_line_that_names_it(override, message):
    with pytest.raises(InputError, match=message) as raised:
        Config().with_overrides(override)
    assert "\n" not in str(raised.value)


@pytest.mark.parametrize(
    ("content", "message"),
    [("order: 3", "not valid TOML.*line 1"), ("#" * 2**21, "past the limit"), (b"\0\1\2", "TOML")],
    ids=["syntax", "size", "binary"],
)
def test_a_file_that_is_no_configuration(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, content)
