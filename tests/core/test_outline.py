import html
import re

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxneuro as jn
from jaxneuro import models, records

MARKUP = "<b>x&y</b>"


class Marked(jn.Model):
    rate: float = 0.5
    variables = (MARKUP,)
    units = {"t": "s", "rate": "<i>"}

    def drift(self, t, y):
        return -self.rate * y

    def initial_state(self):
        return jnp.ones(1)


def cells(shown):
    rows = re.findall("<tr>(.*?)</tr>", shown._repr_html_())
    return [[*map(html.unescape, re.findall("<t[dh].*?>(.*?)</t[dh]>", row))] for row in rows]


def test_a_large_network_prints_its_parts_in_a_few_lines():
    cell = models.Noisy(models.LIF(current=np.linspace(1, 2, 4000)), 0.1)
    network = models.Network(cell, models.ExponentialSynapse(), models.ring(4000), delay=1.5)
    text = repr(network)
    assert "cell.model: LIF(current=<4,000 values: 1 to 2>" in text
    assert "of 4,000 cells and 8,000 edges" in text and "has: noise, resets, delays" in text
    assert len(text) < 500
    assert {row[0] for row in cells(network)} >= set(jn.parameters(network))


def test_named_groups_print_their_sizes():
    groups = {"I": (models.QIF(), 2), "E": (models.LIF(), 3)}
    network = models.Populations(groups, [models.Projection("E", "I", models.DeltaSynapse())])
    assert "cells: 2 in I, 3 in E" in repr(network) and "and 6 edges" in repr(network)


def test_a_large_file_prints_its_first_names(tmp_path):
    lines = [f"par p{i}={i}\nx{i}'=-p{i}*x{i}" for i in range(60)]
    (tmp_path / "big.ode").write_text("\n".join([*lines, "aux e=x1", "set slow {p1=0}", "done"]))
    model = jn.load_ode(tmp_path / "big.ode")
    for words in ("p1=1", "and 20 more", "and 44 more", "outputs: e", "sets: slow"):
        assert words in repr(model)
    assert len(cells(model)) == 42


def test_a_users_names_stay_text():
    run = jn.simulate(Marked(), 1, dt=0.5)
    assert cells(Marked())[1] == ["rate", "0.5", "<i>"] and cells(run)[1][0] == MARKUP
    for page in (Marked()._repr_html_(), run._repr_html_()):
        assert html.escape(MARKUP) in page and "<b>" not in page and "<i>" not in page


def test_a_model_with_a_mistake_or_a_repr_of_its_own_prints():
    class Broken(jn.Model):
        a: float = 1.0
        units = 3

    class Own(Marked):
        def __repr__(self):
            return "mine"

    assert repr(Broken()) == "Broken(a=1)" and cells(Broken())[1] == ["a", "1"]
    assert repr(Own()) == "mine" and Own()._repr_html_() is None


def test_traced_and_abstract_values_print():
    shown = []

    def run(current):
        cell = models.LIF(current)
        result = jn.simulate(cell, 1, dt=0.1, record=records.Spikes(), max_events=4)
        shown.extend([repr(cell), repr(result), repr(result["spikes"]), result._repr_html_()])
        return result

    outline = eqx.filter_eval_shape(jax.vmap(run), jnp.ones(3))
    assert "current=<traced>" in shown[0] and "status: <traced>" in shown[1]
    assert shown[2] == "Ragged(shape=(), room for 4 events each)"
    assert "leading axes (3,) of vmap" in repr(outline)


def test_a_result_shows_its_grid_its_values_and_its_failures():
    with pytest.warns(jn.JaxneuroWarning):
        run = jn.simulate(Marked(), 20, dt=0.5, over={"rate": [0, 1e9]}, record=records.Summary())
    assert "over rate: [0, 1e+09]" in repr(run) and "1 diverged" in repr(run)
    assert [f"{MARKUP}_mean", "(rate: 2)", "1, 1 NaN"] in cells(run)


def test_a_stored_result_is_not_read(tmp_path, monkeypatch):
    from jaxneuro.io.stores import view
    from jaxneuro.sweeps.executors import stored

    monkeypatch.setattr(stored, "_LOADED_BYTES", 0)
    options = {"over": {"current": [0.5, 2]}, "record": ["v", records.Spikes()]}
    for _ in range(2):
        run = jn.simulate(models.LIF(), 3, dt=0.01, store=tmp_path / "run.zarr", **options)
    monkeypatch.setattr(view._SoundChunks, "get", None)
    assert "v: (current: 2, time: 301) in the store" in repr(run)
    assert "in the store" in run._repr_html_() and "room for" in repr(run["spikes"])
    with pytest.raises(TypeError):
        np.asarray(run["v"])


def test_lists_of_events_print_without_their_padding():
    values = np.where(np.arange(100) < np.array([[0], [1], [100]]), np.arange(100.0), np.nan)
    assert repr(jn.Ragged(values)).splitlines() == [
        "Ragged(shape=(3,), 0 to 100 events each)",
        "  [0] 0 events",
        "  [1] 1 event: 0",
        "  [2] 100 events: 0, 1, 2, 3, ..., 99",
    ]


def test_a_fit_lists_its_best_starts():
    history = np.arange(20.0)[::-1, None].copy()
    history[0], statuses = np.nan, np.zeros(20, np.int8)
    best, every = {MARKUP: np.ones(900)}, {MARKUP: np.ones((20, 900))}
    fit = jn.Fit(Marked(), best, 0.0, jn.Status.OK, every, statuses, history)
    assert repr(fit) == f"Fit({MARKUP}=<900 values: 1>; loss 0, ok; 20 of 20 starts converged)"
    assert [row[0] for row in cells(fit)[1:]] == [str(start) for start in range(19, 11, -1)]


def test_no_digest_or_provenance_reads_a_summary(tmp_path, monkeypatch):
    """A summary rounds and leaves out, so it cannot tell two models apart."""
    printed = []
    monkeypatch.setattr(jn.Model, "__repr__", lambda model: printed.append(model) or "")

    def last(model):
        return jn.simulate(model, 1, dt=0.5).final_state

    pair = models.Network(Marked(), models.GapJunction(), models.pair())
    jn.sweep(last, pair, over={"rate": [1, 2]}, store=tmp_path / "run.zarr")
    assert not printed
