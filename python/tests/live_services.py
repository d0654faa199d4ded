"""Against the real services, at your own cost. It runs only when it is named: see docs/backends.md."""

import os

import pytest
from support import FIX, ID, Site, sh

import prebake


@pytest.mark.parametrize("name", ["swerex_modal", "contree"])
def test_a_row_is_solved_and_graded(name, tmp_path):
    site = Site(tmp_path)
    site.ok("run", "demo", "--set", "pack=false", "--filter", ID)
    environment = {"environment_class": name, "image": os.environ.get("PREBAKE_LIVE_IMAGE", "python:3.11")}
    with prebake.open(
        ID, output_dir=site.output, store=tmp_path / "store", environment=environment
    ) as sandbox:
        assert sandbox.execute("echo so far; sleep 100", timeout=3)["output"] == "so far\n"
        sh(sandbox, FIX)
        assert sandbox.grade().reward == 1
