"""A method's options appear in `help`, in `--help` and to editors."""

import ast
import pkgutil
import pydoc
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

import geotomo as gt
from geotomo.cli import main
from geotomo.discovery import options_of

SCRIPT = runpy.run_path(str(Path(__file__).parents[2] / "scripts/write_overloads.py"))
METHODS = SCRIPT["built_in_methods"]()


def test_the_overloads_are_in_step_with_the_methods():
    pytest.importorskip("ruff")
    assert SCRIPT["TARGET"].read_text("utf-8") == SCRIPT["source"](), (
        "run python scripts/write_overloads.py"
    )


@pytest.mark.parametrize("name", METHODS)
def test_every_option_is_offered(name, picks, capsys):
    options = options_of(pkgutil.resolve_name(METHODS[name]))
    overloads = [
        {argument.arg for argument in node.args.kwonlyargs}
        for node in ast.walk(ast.parse(SCRIPT["TARGET"].read_text("utf-8")))
        if isinstance(node, ast.FunctionDef)
        and ast.unparse(node.args.args[1].annotation) == f"Literal[{name!r}]"
    ]
    assert len(overloads) == 2
    assert all(
        offered - {"spacing", "grid"} == {*options} - {"spacing", "grid"} for offered in overloads
    )
    for function in (gt.invert, picks.tomo.invert):
        text = pydoc.render_doc(function).partition(f'"{name}" (')[2]
        assert all(f"{option}=" in text for option in options)
    for words in (["--help", "--method", name], [f"--method={name}", "--help"]):
        assert main(["invert", *words]) == 0
        printed = capsys.readouterr().out
        assert all(f"--{option.replace('_', '-')} " in printed for option in options)


@pytest.mark.slow
def test_help_imports_no_method():
    script = (
        "import sys, pydoc, geotomo as gt; from geotomo.cli import main; "
        "pydoc.render_doc(gt.invert); main(['invert', '--help']); "
        "print([name for name in sys.modules if name.startswith(('geotomo_', 'numba'))])"
    )
    printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert "tikhonov" in printed
    assert printed.endswith("[]\n")
