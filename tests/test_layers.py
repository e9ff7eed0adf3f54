"""Each package imports only from those before it, and relatively. Folders form no circle."""

import ast
from graphlib import CycleError, TopologicalSorter
from importlib import import_module
from importlib.util import resolve_name
from itertools import count
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
LAYERS = ["models", "rtl", "cocotb_tests", "flows", "scripts"]


def imported_names(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            start = "." * node.level + (f"{node.module}." if node.module else "")
            yield from (start + alias.name for alias in node.names)


def bad_imports(path, source):
    """Return the imports that `source` may not make, were it at `path` below the root."""
    package = ".".join(["farrow", *path.parent.parts])
    allowed = LAYERS[: LAYERS.index(path.parts[0]) + 1]
    return [
        name
        for name in imported_names(source)
        if (
            resolve_name(name, package).split(".")[1] not in allowed
            if name.startswith(".")
            else name.split(".")[0] in ["farrow", *LAYERS]
        )
    ]


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_go_one_way(layer):
    files = [path.relative_to(ROOT) for path in (ROOT / layer).rglob("*.py")]
    assert files
    found = {str(path): bad_imports(path, (ROOT / path).read_bytes()) for path in files}
    assert {path: names for path, names in found.items() if names} == {}


@pytest.mark.parametrize(
    ("path", "source", "expected"),
    [
        ("rtl/a.py", "from ..models.b import c\nfrom . import d\nimport numpy", []),
        ("rtl/a.py", "from ..flows.b import c", ["..flows.b.c"]),
        ("rtl/a.py", "def late():\n    from .. import scripts", ["..scripts"]),
        ("rtl/a.py", "import farrow.models", ["farrow.models"]),
        ("rtl/a.py", "from models import b", ["models.b"]),
        ("flows/deep/a.py", "from ..tools import b\nfrom ...scripts import c", ["...scripts.c"]),
    ],
)
def test_the_check_tells_good_from_bad(path, source, expected):
    assert bad_imports(Path(path), source) == expected


def circle(sources):
    """Return a circle among the folders and modules that lie side by side in some folder."""
    modules = {path.with_suffix("").parts for path in sources}
    needs = {}
    for path, source in sources.items():
        own = path.with_suffix("").parts
        for name in filter(lambda name: name.startswith("."), imported_names(source)):
            parts = tuple(resolve_name(name, ".".join(["farrow", *own[:-1]])).split(".")[1:])
            named = (parts, (*parts, "__init__"), parts[:-1], (*parts[:-1], "__init__"))
            other = next(each for each in named if each in modules)
            if other != own:
                depth = next(n for n in count() if own[:n] != other[:n])
                needs.setdefault("/".join(own[:depth]), set()).add("/".join(other[:depth]))
    try:
        TopologicalSorter(needs).prepare()
    except CycleError as error:
        return set(error.args[1])
    return set()


def test_folders_and_modules_form_no_circle():
    paths = [path for layer in LAYERS for path in (ROOT / layer).rglob("*.py")]
    assert not circle({path.relative_to(ROOT): path.read_bytes() for path in paths})


def test_a_circle_of_folders_is_seen_though_no_two_files_make_one():
    sources = {"a/x/one.py": "from ..y.two import b", "a/y/two.py": "", "a/x/__init__.py": ""}
    sources = {Path(name): text for name, text in sources.items()}
    assert not circle(sources)
    assert circle(sources | {Path("a/y/three.py"): "from .. import x"}) == {"a/x", "a/y"}


@pytest.mark.parametrize(
    ("module", "names"),
    [
        ("models", "Config FarrowError InputError Model"),
        ("models.response", "peak_error_db"),
        ("flows.run", "FileOptions RunResult run"),
        ("flows.verify", "VerifyResult verify"),
        ("flows.regress.run", "RegressResult regress"),
    ],
)
def test_what_the_first_release_made_public_still_imports(module, names):
    loaded = import_module(f"farrow.{module}")
    assert set(names.split()) <= set(loaded.__all__)
    assert all(callable(getattr(loaded, name)) for name in names.split())
