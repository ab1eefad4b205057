import contextlib
import math
import pickle
import random
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxneuro as jn
from benchmarks import xpp_conformance, xpp_runner
from jaxneuro.core.abilities import LooksBack
from jaxneuro.core.dynamics import Dynamics

needs_xppaut = pytest.mark.skipif(not xpp_runner.INSTALLED, reason=xpp_runner.MISSING)

EVERYTHING = """par tau=.5,a=2
!twice=2*tau
table w % 5 -2 2 t^2
lagged(d)=delay(v,d)
q=delay(x2,twice)
v'=-q+if(v>.8)then(lagged(tau))else(delay(v,0))/4
x[1..3]'=-x[j]+sum(0,2)of(del_shft(x1,i',.25*(i'+[j])))/4-delay(x[j],tau)
u[1..2]'=if([j]>1)then(del_shft(x1,[j-2],tau*[j]))else(delay(u2,.375))
z'=del_shft(x1,flr(t),tau)+delay(z,.75)
v(0)=1+sin(a*t)
%[1..2]
x[j](0)=[j]*w(t)
%
z(0)=x3+a
init x1=.2,x2=.4,x3=.5,u2=1,z=0
set other {tau=.25,a=1,v=.3}
@ delay=2,total=2,dt=.0625
done
"""


@pytest.fixture
def load(tmp_path):
    def load(text, *, most="@ delay=20\n", **options):
        (tmp_path / "model.ode").write_text(text.replace("; ", "\n") + "\n" + most)
        return jn.load_ode(tmp_path / "model.ode", **options)

    return load


def euler(model, dt, steps):
    """The method of steps, for delays that are whole numbers of steps."""
    dynamics = Dynamics.of(model)
    start, lags = dynamics.initial_state(), dynamics.lags()
    drift = jax.jit(lambda t, y, past: dynamics.drift(t, y, past))
    # XPPAUT stores the start after the history's value at 0, so its history is one step late.
    before = jax.vmap(lambda t: dynamics.history(t, start))(dt * np.arange(1 - steps, 1))
    rows = np.concatenate([before, [start], np.zeros((steps, len(start)))])
    places = [np.asarray(lag.of(jnp.arange(len(start)))) for lag in lags]
    backs = [np.round(np.asarray(lag.delay) / dt).astype(int) for lag in lags]
    for now in range(steps, 2 * steps):
        past = [rows[now - back, place] for back, place in zip(backs, places, strict=True)]
        rows[now + 1] = rows[now] + dt * np.asarray(drift(dt * (now - steps), rows[now], past))
    return rows[steps:]


@needs_xppaut
def test_every_kind_of_delay_takes_xppauts_euler_steps(load):
    # Steps of 1/64 are exact in binary, so both programs meet each jump on the same side.
    text = xpp_runner.amended(EVERYTHING.replace("set ", "# "), "@ meth=euler,total=2,dt=.015625")
    theirs = xpp_runner.run(text)[:, 1:]
    np.testing.assert_allclose(euler(load(text), 1 / 64, 128), theirs, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize(
    ("lines", "start", "history", "warning"),
    [
        ("x(0)=3", 3, 3, None),
        ("init x=3", 3, 0, None),
        ("x(0)=1-t", 1, 2, None),
        ("x(0)=3; init x=1", 1, 3, None),
        ("x(0)=5; x(0)=2+t", 2, 1, None),
        ("x(0)=3; set s {x=1}", 1, 3, None),
        ("x(0)=a*t; par a=1; set s {a=4,x=0}", 0, -4, None),
        ("x(0)=x; init x=7", 7, 7, None),
        ("x(0)=t; init x=5; @ t0=5", 5, 4, None),
        ("x(0)=exp(t+1)", 0, 1, "x starts at 0.*init x="),
        ("x(0)=2*a; par a=1", 2, 2, "x starts at 2"),
        ("x(0)=q; q=2*t; init x=0", 0, -2, "stale"),
    ],
)
def test_the_start_and_the_history(load, lines, start, history, warning):
    with pytest.warns(jn.JaxneuroWarning, match=warning) if warning else contextlib.nullcontext():
        model = Dynamics.of(load(f"x'=delay(x,1); {lines}", set="s" if "set" in lines else None))
    assert model.initial_state() == pytest.approx([start])
    assert model.history(-1.0, model.initial_state()) == pytest.approx([history])


def test_a_start_with_a_range_is_no_history(load):
    with pytest.warns(jn.JaxneuroWarning, match="line 2.*history is 0"):
        model = Dynamics.of(load("x[1..2]'=delay(x[j],1); x[1..2](0)=[j]+t"))
    np.testing.assert_array_equal(model.initial_state(), [1, 2])
    np.testing.assert_array_equal(model.history(-1.0, model.initial_state()), [0, 0])


def test_values_with_one_delay_share_a_lag(load):
    model = load(
        "par tau=2; u'=0; x[1..50]'=if(u>0)then(delay(x[j],tau))else(0); "
        "v'=sum(0,49)of(del_shft(x1,i',tau)); unused=delay(u,3)"
    )
    [lag] = Dynamics.of(model).lags()
    assert (lag.start, lag.stop, float(lag.delay), lag.picks) == (1, 51, 2, None)
    assert pickle.loads(pickle.dumps(model)).equations == model.equations


def test_a_delay_of_zero_is_the_present(load):
    model = load("x'=-delay(x,0); init x=2", most="")
    assert not Dynamics.of(model).has(LooksBack)
    assert model.drift(0.0, model.initial_state()) == -2


def test_an_aux_with_a_delay_is_left_out(load):
    with pytest.warns(jn.JaxneuroWarning, match="line 3.*'old' is left out"):
        model = load("x'=-x; q=delay(x,x); aux old=2*q; aux new=2*x")
    assert list(model.outputs(0.0, model.initial_state())) == ["new"]
    assert not Dynamics.of(model).has(LooksBack)


def test_noise_may_stand_beside_a_delay(load):
    model = Dynamics.of(load("wiener w; x'=x*(log(delay(x,1))+3*w)"))
    np.testing.assert_allclose(model.diffusion(0.0, jnp.array([2.0])), [[6]])


@pytest.mark.parametrize(
    ("delay", "most", "warning"),
    [
        ("1", "", "XPPAUT ignores delays"),
        ("tau", "@ delay=1", "XPPAUT stops at a delay of 2"),
        ("1.99", "@ delay=2", "within two steps"),
        ("-1", "@ delay=2", "negative"),
        ("1-tau", "@ delay=2", "negative"),
    ],
)
def test_it_warns_where_xppaut_does_not_delay_as_written(load, delay, most, warning):
    with pytest.warns(jn.JaxneuroWarning, match=f"line 2.*{warning}"):
        model = load(f"par tau=2; x'=delay(x,{delay})", most=most)
    assert all(lag.delay >= 0 for lag in Dynamics.of(model).lags())


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("y'=delay(x,1+t)", "change during a run.*from numbers"),
        ("y'=delay(x,y)", "change during a run"),
        ("y'=delay(x,delay(y,1))", "change during a run"),
        ("y'=delay(x,a); par a=1; global 1 x {a=2}", "no event sets"),
        ("global 1 delay(x,1) {x=0}", "delays in events.*present values"),
        ("global 1 x {x=q}; q=delay(x,1)", "delays in events"),
        ("y'=w*delay(x,1); wiener w", "coefficient.*present values"),
        ("y'=(1+w)/q; q=delay(x,1); wiener w", "coefficient"),
        ("y'=if(delay(x,1)>0)then(w)else(0); wiener w", "coefficient"),
        ("y'=delay(2*x,1)", "only a variable"),
        ("f(x)=delay(x,1); y'=f(y)", "only a variable"),
        ("y'=delay(q,1); q=2*x", "no past"),
        ("y'=delay(z,1)", "no variable"),
        ("y'=delay(x)", "takes 2"),
        ("y'=del_shft(x,2,1)", "past the end"),
        ("y'=delay(x,sqrt(-1))", "not a finite number"),
        ("!a=delay(x,1)", "changes during a run"),
        ("x(0)=delay(x,1); y'=delay(x,1)", "a history cannot"),
        ("x(0)=__import__('os'); y'=delay(x,1)", "syntax error"),
    ],
)
def test_what_cannot_be_delayed_is_refused_with_its_line(load, lines, message):
    with pytest.raises(jn.InputError, match=rf"model.ode, line 2.*{message}"):
        load(f"x'=-x; {lines}")


def test_a_stimulus_cannot_be_a_delay(load):
    model = load("par tau=1; x'=delay(x,2*tau)")
    with pytest.raises(jn.InputError, match="tau sets a delay"):
        jn.simulate(jn.replace(model, tau=jn.models.Step(1.0, 2.0, at=0.5)), 1.0)


def test_damaged_files_give_only_clean_errors(load):
    chance, loaded = random.Random(0), 0
    for _ in range(60):
        text = list(EVERYTHING)
        place = chance.randrange(len(text))
        text[place : place + chance.randrange(3)] = chance.choice("(),=-*01jxt")
        with warnings.catch_warnings(), contextlib.suppress(jn.InputError):
            warnings.simplefilter("ignore", jn.JaxneuroWarning)
            model = Dynamics.of(load("".join(text)))
            start = jnp.zeros(model.size)
            assert jax.eval_shape(model.drift, 0.0, start).shape == start.shape
            assert jax.eval_shape(model.history, -1.0, start).shape == start.shape
            loaded += 1
    assert 5 < loaded < 55


def test_a_swept_delay_has_its_closed_form(load):
    def exact(tau, t=3.0):
        terms = range(int(t / tau) + 2 if tau else 30)
        return sum((-max(t - (k - 1) * tau, 0)) ** k / math.factorial(k) for k in terms)

    model = load("par half=.5; !tau=2*half; x'=-delay(x,tau); x(0)=1; @ total=3,dt=.01")
    halves = [0.5, 0.0, 0.35, 0.617, 2.0]
    run = jn.simulate(model, over={"half": halves})
    assert exact(1) == pytest.approx(-1 / 6)
    np.testing.assert_allclose(run["x"][:, -1], [exact(2 * each) for each in halves], atol=1e-5)


def test_the_history_need_not_end_at_the_start(load):
    # y is the integral of cos from -1 to 0, and then of 2 for half a unit of time.
    model = load("x'=0; y'=delay(x,1); x(0)=cos(t); init x=2; @ total=1.5,dt=.05")
    assert jn.simulate(model)["y"][-1] == pytest.approx(math.sin(1) + 1, abs=1e-6)


# The references are JiTCDDE 1.8.3's, with constant_past, adjust_diff(1e-8) and tolerances of 1e-12.


def test_mackey_glass_matches_jitcdde(load):
    model = load("par d=6; f(x)=x/(1+x^10); x'=-.1*x+.2*f(delay(x,d)); x(0)=.5; @ total=100")
    run = jn.simulate(model, over={"d": [6.0, 17.0]})
    np.testing.assert_allclose(run["x"][:, -1], [1.12207343, 1.05002051], atol=1e-6)


def test_an_adaptive_run_with_two_delays_matches_jitcdde(load):
    model = load(
        "s'=-s*delay(i,1)+delay(i,10); i'=s*delay(i,1)-i; r'=i-delay(i,10); "
        "s(0)=5; i(0)=.1; r(0)=1; @ total=40,meth=5dp,tol=1e-9,atol=1e-9"
    )
    expected = [0.09124912, 0.0202995, 5.98845138]
    np.testing.assert_allclose(jn.simulate(model).final_state, expected, atol=1e-6)


@needs_xppaut
def test_every_kind_of_delay_matches_xppaut(tmp_path):
    # Fixed steps are of first order at the `if` and the `flr`.
    (tmp_path / "all.ode").write_text(xpp_runner.amended(EVERYTHING, "@ meth=5dp"))
    verdict, details = xpp_conformance.check(tmp_path / "all.ode")
    assert verdict == "matched", details
