"""How results print: the right numbers, in a few lines, without compiling or raising."""

import dataclasses
import logging
import pickle
import re

import equinox as eqx
import jax
import numpy as np
import pytest

import jaxneuro as jn
from jaxneuro import models, phase
from jaxneuro.core.layout import Layout
from jaxneuro.phase.cycles.labels import Labels, name_of

JUNCTION = models.GapJunction(g=0.01)


def rows(result):
    return dict(
        re.split(r"\s{2,}", line.strip(), maxsplit=1) for line in repr(result).split("\n")[1:]
    )


def numbers(text):
    return [float(each) for each in re.findall(r"-?\d+\.?\d*(?:e[-+]\d+)?", text)]


def with_status(result, status):
    return eqx.tree_at(lambda each: each.status, result, np.asarray(status, np.int8))


def stacked(result, count):
    return jax.tree.map(lambda x: np.broadcast_to(x, (count, *np.shape(x))), result)


@pytest.fixture(scope="module")
def circle():
    return jn.limit_cycle(models.StuartLandau())


@pytest.fixture(scope="module")
def results(circle):
    pair, ok = jn.interaction(circle, JUNCTION), np.int8(0)
    many = np.linspace(0, 1, 1000)
    return [
        circle,
        jn.phase_response(circle),
        jn.phase_tensors(circle, 1),
        pair,
        pair.locked_states(),
        phase.pattern_stability(pair, models.ring(40)),
        phase.master_stability(circle, JUNCTION, models.ring(4)),
        phase.forced_cycle(models.LIF(current=models.Sine(0.5, period=1.0)), 1.0),
        phase.Lyapunov(-many, many / 100, ok),
        phase.PulseResponse(many, many, ok),
        phase.PeriodStatistics(*np.ones(3), ok),
        phase.FirstPassage(*np.ones(2), ok),
    ]


def test_a_cycle_prints_its_closed_form(circle):
    shown = rows(circle)
    assert repr(circle).startswith("LimitCycle of StuartLandau\n")
    assert numbers(shown["period"]) == pytest.approx([2 * np.pi])
    assert shown["frequency"] == "0.159155 per unit time"
    assert shown["x"] == shown["y"] == "-1 to 1"
    assert shown["leading multiplier"] == f"{np.exp(-4 * np.pi):.3g} in modulus (stable)"
    assert rows(jn.phase_response(circle))["x"] == "-1.414 to 1.414"


def test_units_are_the_models():
    cycle = jn.limit_cycle(models.MorrisLecar())
    shown = rows(cycle)
    assert shown["period"].endswith(" ms") and shown["v"].endswith(" mV")
    assert shown["frequency"] == f"{1000 / cycle.period:.6g} Hz"
    assert shown["leading multiplier"].startswith(f"{abs(cycle.multipliers[1]):.3g} ")
    z = pickle.loads(pickle.dumps(jn.phase_response(cycle)))
    assert rows(z)["v"].endswith(" ms/mV") and rows(z)["w"].endswith(" ms")


@pytest.mark.parametrize(
    ("modulus", "text"),
    [(0.99997, "1 - 3e-05 in modulus (stable)"), (3, "3 in modulus (unstable)")],
)
def test_a_multiplier_is_never_rounded_to_one(circle, modulus, text):
    assert rows(dataclasses.replace(circle, _growth=np.log(modulus)))["leading multiplier"] == text


def test_verdicts_and_states_print_their_closed_forms(results):
    states, pattern, master, forced = results[4:8]
    assert rows(states) == {
        "phase 0.000000": "stable    rate -1.0000e-02  basin 1.000",
        "phase 0.500000": "unstable  rate +1.0000e-02  basin 0.000",
    }
    assert "none" in rows(results[3].locked_states(mismatch=1.0))
    assert rows(pattern)["stable"] == rows(master)["stable"] == "yes"
    assert rows(master)["eigenvalues"] == "2, 2, 4"
    assert repr(forced).startswith("ForcedCycle of LIF\n")
    assert list(rows(forced)) == ["period", "frequency", "forcings", "v", "leading multiplier"]
    assert numbers(rows(forced)["leading multiplier"]) == pytest.approx([np.exp(-1)], 0.01)


def test_each_is_short_and_compiles_nothing(results, caplog):
    with caplog.at_level(logging.WARNING), jax.log_compiles():
        texts = [repr(each) for each in results + [stacked(each, 7) for each in results]]
        assert not caplog.records
        jax.jit(lambda x: x + 1)(0.0)
        assert caplog.records
    for text in texts:
        assert 1 <= text.count("\n") <= 13 and max(map(len, text.split("\n"))) <= 100, text


def test_failures_are_named(results):
    for each in results:
        assert "failed (at_rest): it settles to rest" in repr(with_status(each, jn.Status.AT_REST))
        some, none = (with_status(stacked(each, 3), codes) for codes in ([0, 7, 0], [7, 7, 7]))
        assert "shape (3,)" in repr(some) and len(rows(some)) > 1
        assert rows(some)["failed"].startswith("1 of 3 members have NaN results: 1 chaotic")
        assert list(rows(none)) == ["failed"]


def test_a_batch_spans_the_members_that_succeeded():
    periods = np.append(np.linspace(2, 3, 99), np.nan)
    found = phase.FirstPassage(periods, periods, 2 * np.isnan(periods))
    assert rows(found)["mean"] == "2 to 3 (100 values)"


def test_trees_without_numbers_print(results):
    for each in results:
        texts = []
        jax.eval_shape(lambda x, texts=texts: texts.append(repr(x)), each)
        assert texts == [f"{type(each).__name__}(shape=(), traced)"]
        shapes = jax.eval_shape(lambda x: x, each)
        for empty in (shapes, jax.tree.map(lambda _: None, each)):
            assert repr(empty) == f"{type(each).__name__}(no numbers)"


def test_a_result_prints_inside_jit_that_closes_over_it(results):
    texts = []
    jax.eval_shape(lambda: texts.extend(map(repr, results)))
    assert texts == list(map(repr, results))


def test_many_variables_take_few_lines():
    names = [f"y{k}" for k in range(1000)]
    shown = dict(Labels(Layout.of_scalars(names), ("",) * 1000, "").ranges(np.eye(1000)))
    assert len(shown) == 13 and shown["..."] == "and 988 more variables"
    point = phase.Bifurcation("hopf", 0.0, dict.fromkeys(names, 0.0))
    assert repr(point).endswith("y5 = 0, and 994 more>")


def test_only_print_lists_all_of_a_long_diagram():
    columns = {"p": np.arange(50.0), "bifurcation": np.full(50, "fold")}
    diagram = phase.Diagram("p", (phase.Branch("equilibria", ("a", "b"), columns),), {})
    assert str(diagram).count("fold at p = ") == 50
    assert repr(diagram).endswith("fold at p = 11\nand 38 more")


def test_a_wrapped_model_is_named_with_its_cell():
    cell = models.Refractory(models.LIF(), 0.1)
    assert name_of(models.Noisy(cell, 1.0)) == "Noisy(Refractory(LIF))"
