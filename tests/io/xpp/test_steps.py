"""Maps, Markov variables and random formulas."""

import jax
import numpy as np
import pytest
import scipy.stats

import jaxneuro as jn
from benchmarks import xpp_conformance, xpp_distributions, xpp_runner
from jaxneuro.cli.loading import _from_ode
from jaxneuro.core.dynamics import Dynamics
from jaxneuro.core.stepwise import require_flow
from jaxneuro.io.xpp.operations import OPERATIONS

pytestmark = pytest.mark.filterwarnings("ignore::jaxneuro.JaxneuroWarning")
needs_xppaut = pytest.mark.skipif(not xpp_runner.INSTALLED, reason=xpp_runner.MISSING)

FORMULAS = """par s=1
wiener w
g(u)=ran(u)
shared=normal(0,s)
a'=shared
b'=-shared
c[1..2]'=g(2)-g(2)
d'=sum(1,3)of(ran(1))
e'=abs(w)
aux zero=a+b
aux apart=c1-c2
aux few=poisson(2.5)
aux many=poisson(40)
markov z 3
{0} {2} {0}
{1} {0} {1}
{0} {s} {0}
@ total=2,dt=.1
"""
EVENTS = """par rate=5
count'=0
next'=0
global 0 t {next=-ln(ran(1))/rate}
global 1 t-next {count=count+1;next=next-ln(ran(1))/rate}
@ total=2,dt=1,meth=5dp
"""


@needs_xppaut
@pytest.mark.parametrize(
    "text",
    [
        FORMULAS,
        "wiener w\nx(t+1)=x/2+z+w*w/9\nmarkov z 2\n{} {.5}\n{.2+.1*sin(x)} {}\n@ total=4".replace(
            "{}", "{0}"
        ),
    ],
    ids=["runge-kutta", "map"],
)
def test_random_runs_have_xppauts_distributions(load, text):
    chance, _ = xpp_distributions.compare(load(text), text, runs=300)
    assert chance > xpp_distributions.LEAST_CHANCE


def test_the_numbers_depend_on_the_seed_and_the_place_alone(load):
    model = load("x'=z*normal(0,1)\nmarkov z 2\n{0} {3}\n{3} {0}\n@ total=2,dt=.1")
    many, other = (jn.simulate(model, trials=9, seed=seed, engine="kernel") for seed in (1, 2))
    few = jn.simulate(model, trials=3, seed=1, engine="xla", record=[])
    np.testing.assert_allclose(few.final_state, many.final_state[:3], 1e-6)
    assert (many["x"][:, -1] != other["x"][:, -1]).all()
    restarted = jn.simulate(model, trials=9, seed=1, initial=other.final_state[0], engine="kernel")
    assert (restarted["random_key_1"] == many["random_key_1"]).all()


def test_each_stage_draws_anew(load):
    model = load("x'=normal(0,1)\n@ total=1,dt=.25")
    for method, share in {"euler": 1, "heun": 1 / 2, "rk4": 10 / 36}.items():
        ends = jn.simulate(model, method=method, trials=20_000, record=[]).final_state[:, 0]
        assert ends.var() == pytest.approx(share / 4, rel=0.04)


def test_events_draw_anew_within_one_step_and_each_trial_has_its_own_start(load):
    run = jn.simulate(load(EVENTS), trials=4000, over={"rate": [1.0, 5.0]})
    for rate, counts, first in zip((1, 5), run["count"][..., -1], run["next"][..., 0], strict=True):
        assert [counts.mean(), counts.var()] == pytest.approx([2 * rate] * 2, rel=0.08)
        assert scipy.stats.kstest(rate * first, "expon").pvalue > 1e-3


@pytest.mark.parametrize("mean", [0.3, 11.9, 12.0, 300.0])
def test_poisson_numbers_have_their_distribution(mean):
    shares = (np.arange(100_000) + 0.5) / 100_000
    counts = OPERATIONS["poisson"](np, mean, shares, scipy.stats.norm.ppf(shares))
    assert (counts != scipy.stats.poisson.ppf(shares, mean)).mean() < 1e-3


def test_a_seed_changes_what_is_drawn_once(load, tmp_path):
    text = "!k=ran(1)\ntable w % 2 0 1 ran(1)\nx[0..1]'=w([j])\ny'=k\nx[0..1](0)=ran(1)"

    def numbers(model):
        return np.hstack([(y := model.initial_state())[:2], model.drift(0.0, y)])

    one, again, other = (numbers(load(text, seed=seed)) for seed in (1, 1, 2))
    assert (one == again).all()
    assert (one != other).all()
    assert (numbers(_from_ode(str(tmp_path / "model.ode"), None, {"seed": 2})) == other).all()


@needs_xppaut
@pytest.mark.parametrize(
    "text",
    [
        "x(t+1)=x/2+sin(t)\ny'=x-y\n@ total=9.7,dt=.3,t0=1,nout=2",
        "x'=1+t-delay(x,2)/2\nx(0)=3\n@ meth=d,delay=5",
    ],
    ids=["plain", "delayed"],
)
def test_maps_match_xppaut(tmp_path, text):
    (tmp_path / "map.ode").write_text(text + "\n")
    verdict, details = xpp_conformance.check(tmp_path / "map.ode")
    assert verdict == "matched", details


def test_a_map_keeps_values_that_a_sum_would_round_away(load):
    model = load("par r=1\nx(t+1)=x*exp(r*(1-x))\nx(0)=80\n@ total=3")
    for engine in ("kernel", "xla"):
        run = jn.simulate(model, over={"r": [1.0, 2.0]}, engine=engine)["x"]
        growth = np.exp(np.array([[1], [2]]) * (1 - run[:, :-1]))
        np.testing.assert_allclose(run[:, 1:], run[:, :-1] * growth)
        assert run.min() > 0


@pytest.mark.parametrize("given", [{"dt": 0.1}, {"method": "rk4"}, {"rtol": 1e-6}, {"t_end": 2.5}])
def test_a_map_takes_only_whole_steps(load, given):
    with pytest.raises(jn.InputError, match="map"):
        jn.simulate(load("x(t+1)=x"), **given)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x(t+1)=x", "is a map"),
        (EVENTS, "events draw"),
        ("x'=z\nmarkov z 2\n{0} {1}\n{1} {0}", "Markov"),
        ("x'=(ran(1)<.2)", "linearly"),
        ("wiener w\nx'=abs(w)", "linearly"),
    ],
)
def test_what_is_no_flow_without_its_draws_is_told_apart(load, text, message):
    for model in (cell := load(text), jn.models.Noisy(cell, 0.1)):
        with pytest.raises(jn.InputError, match=message):
            require_flow(Dynamics.of(model), "phase analysis")


def test_linear_draws_are_left_out_as_noise_and_have_a_derivative(load):
    model = load("par a=3\nx'=x*ran(a)+normal(1,5)\nx(0)=2\n@ total=.2,dt=.1")
    require_flow(Dynamics.of(model), "phase analysis")
    assert model.drift(0.0, model.initial_state())[0] == 4

    @jax.jit
    def end(a):
        return jn.simulate(jn.replace(model, a=a), record=[], engine="xla").final_state[0]

    np.testing.assert_allclose(jax.grad(end)(3.0), (end(3.001) - end(2.999)) / 0.002, 1e-5)
    with pytest.raises(jn.InputError, match="Markov variables"):
        jax.grad(lambda s: jn.simulate(jn.replace(load(FORMULAS), s=s)).final_state[0])(1.0)
