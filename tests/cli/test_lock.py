import numpy as np
import pytest

import jaxneuro as jn
from jaxneuro.cli import main
from jaxneuro.cli.pairs import load_cells
from jaxneuro.grids.ragged import Ragged
from jaxneuro.phase.tables import table_dims


def test_unlike_cells_with_a_delay(command, capsys):
    data = command(
        "lock stuart-landau --set c2=0 --set other.c0=2.01 --set synapse.g=0.1 --delay 0.3 "
        "--at-time 5"
    )
    angle = 2 * np.pi * data["phase"]
    np.testing.assert_allclose(data["h"], 0.025 * np.sin(angle - 0.603), atol=1e-9)
    drift = 0.01 + 0.05 * (np.sin(-angle - 0.6) - np.sin(angle - 0.603))
    np.testing.assert_allclose(data["g"], drift / 2, atol=1e-9)
    assert "period 3.14159 and 3.12596: stable at 0.0" in capsys.readouterr().out


def test_swept_names_reach_their_cells(monkeypatch):
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", "")
    swept = {"current": 1.2, "other.g_L": 0.5, "synapse.g": 0.3, "delay": 2.0}
    cells = load_cells("lif", None, "gap", ["E_L=0.1", "other.v_reset=0.2"], swept)(**swept)
    for cell, own in ((cells.cell, (1, 0)), (cells.other, (0.5, 0.2))):
        assert (cell.current, cell.E_L, cell.g_L, cell.v_reset) == (1.2, 0.1, *own)
    assert (cells.synapse.g, cells.delay) == (0.3, 2.0)
    assert table_dims({"locked_phase": Ragged(np.zeros(3))}) == {"locked_phase": ("state",)}


@pytest.mark.parametrize(
    ("options", "message"),
    [("--ratio 2", "as in 2:1"), ("--ratio 2:1", "--other"), ("--order 3", "from 1 to 2")],
)
def test_bad_options(options, message, capsys, monkeypatch):
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", "")
    assert main(["lock", "stuart-landau", *options.split()]) != 0
    assert message in capsys.readouterr().err


def test_a_smooth_cell_with_a_conductance_that_its_spikes_drive(command):
    data = command(
        "lock morris-lecar --synapse exponential --threshold 0 --set synapse.reversal=-80"
    )
    times = np.arange(6000) / 100
    synapse = jn.phase.synaptic_waveform(np.exp(-times / 5), rate=100, g=0.1, reversal=-80)
    cycle = jn.limit_cycle(jn.models.Spiking(jn.models.MorrisLecar(), 0.0))
    np.testing.assert_allclose(
        data["h"], jn.interaction(cycle, synapse).h(data["phase"].values), atol=1e-5
    )
