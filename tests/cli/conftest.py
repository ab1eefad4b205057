import pytest

import jaxneuro as jn
from jaxneuro.cli import main


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Runs a command line with --out and --plot, and returns its data."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", "")

    def command(line):
        assert main([*line.split(), "--out", "out.csv", "--plot", "out.png"]) == 0
        assert (tmp_path / "out.png").stat().st_size > 5000
        return jn.io.load("out.csv")

    return command
