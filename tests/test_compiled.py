"""Compiled code on disk is reused, and never outlives a change to what it was built from."""

import os
import subprocess
import sys

import pytest

CALLEE = """
from geotomo.compiled import inner

@inner
def scaled(x):
    return {factor} * x
"""
CALLER = """
import middle
from geotomo.compiled import compiled

@compiled
def outer(x):
    return middle.shifted(x)

print(outer(1.0), sum(outer.stats.cache_hits.values()))
"""
MIDDLE = """
from callee import scaled
from constants import OFFSET
from geotomo.compiled import inner

@inner
def shifted(x):
    return scaled(x) + OFFSET
"""


@pytest.mark.slow
def test_a_change_in_another_file_compiles_afresh(tmp_path):
    (tmp_path / "caller.py").write_text(CALLER)
    (tmp_path / "middle.py").write_text(MIDDLE)

    def run(factor, offset):
        (tmp_path / "callee.py").write_text(CALLEE.format(factor=factor))
        (tmp_path / "constants.py").write_text(f"OFFSET = {offset}")
        environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
        command = [sys.executable, str(tmp_path / "caller.py")]
        return subprocess.check_output(command, text=True, env=environment).split()

    assert run(2, 10) == ["12.0", "0"]
    assert run(2, 10) == ["12.0", "1"]
    assert run(3, 10) == ["13.0", "0"]
    assert run(3, 20) == ["23.0", "0"]
