"""Each package imports only from those before it, and relatively."""

import ast
from importlib import import_module
from importlib.util import resolve_name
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
