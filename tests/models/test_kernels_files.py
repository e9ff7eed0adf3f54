"""Coefficients that come from files, and designs that are stored in them."""

import json
import re
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from farrow.flows.generate import generate
from farrow.models import Config, InputError, kernels
from farrow.models.designer import design
from farrow.models.kernels import fitting, kernel_for, lagrange
from scipy.io import savemat
from support import EXAMPLE_CORES, config, farrow_here

CUBIC = "0,1,0,0\n-1/3,-1/2,1,-1/6\n1/2,-1,1/2,0\n-1/6,1/2,-1/2,1/6\n"
FLOATS = np.array([[Fraction(cell) for cell in row.split(",")] for row in CUBIC.split()], float)
# Each row is a tap's Lagrange polynomial in d = 1 − μ, from the newest: d(d − 1)(2 − d)/6, ...
MATLAB = np.array([[-1, 3, -2, 0], [3, -6, -3, 6], [-3, 3, 6, 0], [1, 0, -1, 0]]) / 6
SMALL = {"input": "s10/9", "mu": "u5/5"}


def load(folder, name, *overrides):
    (folder / "a.toml").write_text(f'[filter]\nkernel = "custom"\ncoefficients = "{name}"\n')
    return Config.load(folder / "a.toml", overrides)


def write(path, content):
    if isinstance(content, str | bytes):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    elif path.suffix == ".mat":
        savemat(path, content, do_compression=True)
    else:
        np.save(path, content)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("c.csv", CUBIC),
        ("c.csv", ("a;b;c;d\n" + CUBIC.replace(",", ";").replace("1/2", "0,5")).encode("utf-16")),
        ("c.txt", "% rows\r\n" + CUBIC.replace(",", "  ").replace("-", "\N{MINUS SIGN}")),
        ("c.npy", FLOATS),
        ("c.npy", np.asfortranarray(FLOATS.astype(">f4"))),
        ("c.mat", {"C": FLOATS, "order": 3, "note": "cubic"}),
        ("c.mat", {"other": np.eye(2), "Coefficients": FLOATS}),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 6 else "",
)
def test_a_sixth_stays_a_sixth_in_every_kind_of_file(tmp_path, name, content):
    write(tmp_path / name, content)
    assert kernel_for(load(tmp_path, name).filter) == lagrange(3)


def test_the_matlab_layout(tmp_path):
    write(tmp_path / "c.mat", {"C": MATLAB})
    assert kernel_for(load(tmp_path, "c.mat", "filter.layout=matlab").filter) == lagrange(3)
    keys = {"kernel": "custom", "layout": "matlab", "coefficients": [[1, 0], [0, 2], [0, 3]]}
    assert kernel_for(config(filter=keys).filter).rows() == [(3, 2, 1), (0, 0, -1)]


def test_other_floats_keep_every_bit_and_survive_toml(tmp_path):
    values = np.random.default_rng(0).normal(size=(16, 64)) * np.logspace(-18, 3, 64)
    write(tmp_path / "c.npy", values)
    core = load(tmp_path, "c.npy")
    assert np.array(core.filter.coefficients, float).tolist() == values.tolist()
    (tmp_path / "b.toml").write_text(core.to_toml())
    assert Config.load(tmp_path / "b.toml") == core


def test_a_loaded_configuration_no_longer_needs_or_names_its_file(tmp_path):
    write(tmp_path / "secret.csv", "# private\n" + CUBIC)
    core = load(tmp_path, "secret.csv", "formats.mu=u4/4", "filter.structure=newton")
    (tmp_path / "secret.csv").unlink()
    generate(core.with_overrides("formats.input=s6/5"), tmp_path / "out")
    for path in (tmp_path / "out").glob("[fm]*"):
        assert '"-1/6"' in path.read_text()
        assert not re.search("secret|private", path.read_text())


def test_a_path_after_set_is_relative_to_the_working_folder(tmp_path, monkeypatch):
    (tmp_path / "sub").mkdir()
    write(tmp_path / "c.csv", CUBIC)
    write(tmp_path / "sub/c.csv", "1,0\n-1,1\n")
    monkeypatch.chdir(tmp_path)
    assert load(Path("sub"), "c.csv").filter.shape == (2, 1)
    assert load(Path("sub"), "c.csv", "filter.coefficients=c.csv").filter.shape == (4, 3)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("c.csv", None, "cannot read"),
        (".", None, "not a regular file"),
        ("c.csv", "", "no line that starts with a number"),
        ("c.csv", "1,0,0\n1,2\n", "line 2: has 2 numbers, but the first row has 3"),
        ("c.csv", "1,0,0\n1,,2\n", "line 2, column 2"),
        ("c.csv", "1,0\n6-Jan,1\n", "line 2, column 1: '6-Jan' is not"),
        ("c.csv", "1;0\n1,250;1\n", "thousands separator; write it with a fourth decimal"),
        ("c.csv", ",a,b\n0,1,0\n1,-1,1\n", "row numbers"),
        ("c.csv", "power,a,b\n0,1,0\n1,-1,1\n", "row numbers"),
        ("c.csv", "a,b,c\n1,0,\n-1,1,\n", "3 columns are named, and 2 hold"),
        ("c.csv", "0,0\n0,0\n", "other than 0"),
        ("c.csv", "1\n2\n", "1 taps"),
        ("c.csv", "1,2\n" * 17, "order 16.*check layout"),
        ("c.csv", "1,2\n" * 9999, "limit of 64"),
        ("c.csv", "1," * 65, "limit of 64"),
        ("c.csv", "1,1e-300", "write 0"),
        ("c.csv", ",".join(f"1/{10**30 + n}" for n in range(9)), "common denominator"),
        ("c.csv", "1,2\n" * 2**21, "past the limit"),
        ("c.xlsx", "PK", "save it as .csv"),
        ("c.npy", CUBIC, "cannot be read"),
        ("c.npy", np.array([[{}]]), "cannot be read"),
        ("c.npy", np.ones(4), "shape"),
        ("c.npy", FLOATS * 1j, "not real"),
        ("c.npy", np.array([[1, np.nan]]), "row 1, column 2: 'nan'"),
        ("c.mat", b"MATLAB 7.3".ljust(124) + b"\0\2IM", "save -v7"),
        ("c.mat", {"a": FLOATS, "b": FLOATS}, "'a', 'b'.*name it coefficients"),
        ("c.mat", {"a": np.zeros((300, 300))}, "at most 64"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_a_bad_file_gets_one_line(tmp_path, name, content, message):
    if content is not None:
        write(tmp_path / name, content)
    with pytest.raises(InputError, match=message) as raised:
        load(tmp_path, name)
    assert "\n" not in str(raised.value)


@pytest.mark.parametrize(
    ("rows", "message"),
    [("[1,2]", "rows of numbers"), ("[[1/6,0]]", "in quotes"), ("[[true,1]]", "column 1")],
)
def test_bad_inline_rows(rows, message):
    with pytest.raises(InputError, match=message):
        Config().with_overrides("filter.kernel=custom", f"filter.coefficients={rows}")


@pytest.fixture
def other_designer(monkeypatch):
    """Give a function that forgets all designs, and makes new ones come out differently."""

    def forget():
        design.cache_clear()
        kernels._fitted.cache_clear()

    def install(fit=fitting.fit):
        forget()
        monkeypatch.setattr(fitting, "fit", lambda s: [[c + 2**24 for c in r] for r in fit(s)])

    yield install
    forget()


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.glob("[fm]*")}


def test_the_manifest_and_the_header_rebuild_a_core_under_another_designer(
    tmp_path, other_designer
):
    core = config(filter={"kernel": "minimax", "taps": 3, "order": 1}, formats=SMALL)
    first = generate(core, tmp_path / "first").design
    other_designer()
    assert design(core).netlist.to_data() != first.netlist.to_data()

    header = (tmp_path / "first/farrow.vhd").read_text().split("\n\n")[0]
    (tmp_path / "header.toml").write_text("\n".join(re.findall(r"(?m)^--     (.*)", header)))
    for source in "first/manifest.json", "header.toml":
        generate(Config.load(tmp_path / source), tmp_path / "again")
        assert contents(tmp_path / "again") == contents(tmp_path / "first")

    rows = json.loads((tmp_path / "first/manifest.json").read_text())["coefficients"]
    assert (
        kernel_for(config(filter={"kernel": "custom", "coefficients": rows}).filter) == first.kernel
    )


def test_a_stored_design_gives_way_only_to_a_change_of_its_own_keys():
    core = design(config(filter={"kernel": "sinc", "taps": 2, "order": 1}, formats=SMALL)).config
    for same in "filter.structure=direct", "formats.input=s9/8", "filter.fixed_mu=0.5":
        assert core.with_overrides(same).filter.stored == core.filter.stored is not None
    changes = "kernel=minimax taps=3 order=2 bandwidth=0.51 window=hann exact_dc=true"
    for change in *changes.split(), "exact_samples=true":
        assert core.with_overrides(f"filter.{change}").filter.stored is None
    with pytest.raises(InputError, match="needs 2 rows of 1"):
        core.with_overrides("filter.stored.codes=[[1]]")


def test_commands_take_a_manifest_and_refuse_other_json(tmp_path):
    generate(config(filter={"order": 1, "fixed_mu": "1/4"}, formats=SMALL), tmp_path)
    np.save(tmp_path / "x.npy", [400, 0, 0])
    assert farrow_here(tmp_path, "run", "manifest.json", "x.npy", "y.npy").returncode == 0
    assert np.load(tmp_path / "y.npy").tolist() == [100, 300, 0]
    done = farrow_here(tmp_path, "run", "manifest.json", "x.npy", "z.npy", "--control", "0.5")
    assert (done.returncode, "fixed_mu" in done.stderr) == (2, True)
    for text in "[]", "{", '{"config": 3}':
        (tmp_path / "other.json").write_text(text)
        with pytest.raises(InputError, match="not a manifest"):
            Config.load(tmp_path / "other.json")


@pytest.mark.parametrize("path", EXAMPLE_CORES)
def test_every_example_has_unit_gain_at_dc(path):
    made = kernel_for(Config.load(path).filter)
    assert sum(made.weights(Fraction(1, 3))) == pytest.approx(1, abs=1e-3)
