"""Files as authors write them, each against xppaut's own start and first steps."""

import contextlib

import jax
import numpy as np
import pytest

import jaxneuro as jn
from benchmarks import xpp_runner

needs_xppaut = pytest.mark.skipif(not xpp_runner.INSTALLED, reason=xpp_runner.MISSING)

ARRAYS = """table w % 25 0 24 1+t*t/7
table c % 25 0 24 mod(3*t,5)-1
table lag % 25 0 24 1+t
f(a,b)=a+100*b*a
x[0..3]'=0
y[0..3]'=0
x[0..3](0)=mod(3*[j]+2,5)
y[0..3](0)=[j]/10-1
"""
# Each with the warning that it must give, if any.
WRITTEN = {
    "repeated aux": ("x'=1-x\naux a=2*x\naux a=2*x", None),
    "two aux of one name": ("x'=1-x\naux a=2*x\naux a=3*x", "called 'a_aux'"),
    "three dots": ("par k[1...3]=2\ninit x[1...3]=.5\nx[1...3]'=-k[j]*x[j]", None),
    "digits first": ("par 5k=2,2b=3\nd5ht/dt=1e1-5ht*5k+2*2b-2e-1\n5ht(0)=1", None),
    "start on a par line": ("par x(0)=3,a=2\nx'=a-x", "sets no start"),
    "semicolons": (ARRAYS + "par a=1; b=2;\nspecial k=mmult(2,2,w,x0);\nz'=k(1)+a*b", None),
    "pairs joined by a semicolon": ("x'=1\ny'=1\ninit x=2;y=3", "leading number"),
    "two ranges": ("x[1..2]'=1\ny[1..2]'=1\ninit x[1..2]=2,y[1..2]=3", "last range"),
    "a start with a subscript": ("x[1..2]'=1\nx[2](0)=4", "ignored"),
    "punctuation in names": ("par k=5,k-1=3,a/b=2\nx'=k-1*k+a/b-x", "is one name"),
    "stray lines": ("x'=1-x\n-----\nFig_2\nlow glucose, r=1\na y=x\nFigure (2)", "no command"),
    "units in a list": ("par a=2 (mV)\nx'=a", "no name"),
    "no value": ("par a= b=2\nx'=1+a+b", "a is 0"),
    "a space in a name": ("par gk=2\nx'=g k*1 0", "space"),
    "another derivative": ("dx/dy=1-x", "read as"),
    "words after an event": ("x'=1\nglobal 1 x-5 {x=0} resets it", "after the braces"),
    "orders in an event": ("x'=1\nglobal 1 x-5 {out_put=1;x=0}", "out_put is ignored"),
    "missing option file": ("option none.opt\nx'=1", "missing"),
    "old format": (
        "3\nv x=8,y=3\nf s\np a=.2\na q\nu g 1 a*arg1\nox g(x)-s\no y\no x*y\no s+1",
        None,
    ),
    "past a special's end": (ARRAYS + "special k=mmult(2,2,w,x0)\nz[0..3]'=k([j]-1)", "gives 0"),
    "a moving index": (ARRAYS + "special k=mmult(2,2,w,x0)\nz'=k(2.5-4*t)", None),
    "interp": (ARRAYS + "special k=interp(0,4,x0)\nz[0..3]'=k([j]*.9+t-1.2)", None),
    "sparse": (ARRAYS + "special k=sparse(4,3,w,c,x0)\nz[0..3]'=k([j])", None),
    **{
        f"fftcon {edge} {n}": (ARRAYS + f"special k=fftcon({edge},{n},w,x0)\nz[0..2]'=k([j])", None)
        for edge, n in (("periodic", 4), ("periodic", 3), ("0", 4))
    },
    "random tables and starts": (
        "table a % 5 0 4 ran(2)+normal(t,3)\ntable b % 3 0 2 ran(1)<.5\nx[0..2]'=a([j])+b([j])\n"
        "x[0..2](0)=if(ran(1)<.5)then(normal(0,1))else(ran([j]))",
        "drawn once",
    ),
    "the file's seed": (
        "table a % 2 0 1 ran(1)\nx[0..1]'=a([j])\nx[0..1](0)=ran(1)\n@ seed=7",
        "once",
    ),
}


@needs_xppaut
@pytest.mark.parametrize(("text", "warning"), WRITTEN.values(), ids=WRITTEN)
def test_it_runs_as_in_xppaut(load, text, warning):
    text += "\n@ meth=euler,dt=.25,total=.5,bound=1e9\ndone\n"
    with pytest.warns(jn.JaxneuroWarning, match=warning) if warning else contextlib.nullcontext():
        model = load(text)

    @jax.jit
    def row():
        y = model.initial_state()
        for t in (0, 0.25):
            y += 0.25 * model.drift(t, y)
        return [y, *model.outputs(0.5, y).values()]

    ours = np.hstack(row())
    np.testing.assert_allclose(ours, xpp_runner.run(text)[2, 1 : 1 + len(ours)], 1e-6, 1e-9)


X, Y, W = np.array([2, 0, 3, 1]), np.arange(4) / 10 - 1, 1 + np.arange(25) ** 2 / 7
C = np.arange(25) * 3 % 5 - 1


def f(source, own):
    return X[source] * (1 + 100 * Y[own])


def sparse(term):
    pairs = [[(3 * i + k, C[3 * i + k]) for k in range(3)] for i in range(4)]
    return [sum(W[n] * term(k, i) for n, k in pairs[i] if k >= 0) for i in range(4)]


# XPPAUT 6.11 lacks these, or crashes on them.
@pytest.mark.parametrize(
    ("special", "expected"),
    [
        (
            "fconv(p,4,1,w,x0,y0,f)",
            [sum(W[k] * f((i + k - 1) % 4, i) for k in range(3)) for i in range(4)],
        ),
        (
            "fconv(0,4,1,w,x0,y0,f)",
            [sum(W[k - i + 1] * f(k, i) for k in range(4) if abs(k - i) < 2) for i in range(4)],
        ),
        (
            "fmmult(3,4,w,x0,y0,f)",
            [sum(W[3 * i + k] * f(k, i) for k in range(3)) for i in range(4)],
        ),
        ("fsparse(4,3,w,c,x0,y0,f)", sparse(f)),
        ("findext(0,4,1,x0)", [3, 2, 0, 1]),
        ("findext(-1,4,2,x0)", [2, 0, 2, 0]),
    ],
)
def test_specials_match_their_definitions(load_quietly, special, expected):
    model = load_quietly(ARRAYS + f"special k={special}\nz[0..3]'=k([j])")
    rates = jax.jit(lambda: model.drift(0.0, model.initial_state()))()
    np.testing.assert_allclose(rates[8:], expected)


@pytest.mark.parametrize(
    ("special", "inputs"),
    [("delmmult(3,4,w,lag,x0)", np.tile(range(3), 4)), ("delsparse(4,3,w,c,lag,x0)", C[:12])],
)
def test_delayed_specials_read_each_history_at_its_own_delay(load_quietly, special, inputs):
    histories = "".join(f"x{k}(0)={k}+t\n" for k in range(4))
    model = load_quietly(ARRAYS + f"{histories}special k={special}\nz[0..3]'=k([j])")
    run = jn.simulate(model, 0.5, dt=0.25, engine="xla")
    terms = W[:12] * (inputs + 0.25 - (1 + np.arange(12))) * (inputs >= 0)
    np.testing.assert_allclose(run.final_state[8:], 0.5 * terms.reshape(4, 3).sum(axis=1))


def test_a_weak_loop_of_fixed_quantities_is_solved(load):
    with pytest.warns(jn.JaxneuroWarning, match="stale"):
        model = load(
            "par k=.3\nc=2*a\na=sin(x)+k*b\nb=t-if(k>0)then(a/2)else(1)\nx'=b\ny'=c\nx(0)=1"
        )
    a, b = np.linalg.solve([[1, -0.3], [0.5, 1]], [np.sin(1), 2])
    np.testing.assert_allclose(model.drift(2.0, model.initial_state()), [b, 2 * a])
    assert np.isnan(jn.replace(model, k=3.0).drift(2.0, model.initial_state())).all()


def test_an_option_file_gives_way_to_the_files_own_options(load, tmp_path):
    values = ["font", "font", 0, 0, 1, 1, 0, 2, 40, 1, 1, 4000, 30.0, 0.1, 0, 0, 100, 0, 1, 1e-4, 0]
    (tmp_path / "a.opt").write_text("".join(f"{value} words\n" for value in values))
    model = load("@ total=8\noption a.opt\nx'=1")
    assert model.run_defaults == {"t_end": 8, "dt": 0.1, "save_every": 0.2, "method": "euler"}


def test_a_folded_variable_is_on_a_circle_if_its_equations_repeat(load):
    model = load("x'=2-cos(2*pi*x)\ny'=-y\n@ fold=x,tor_per=1")
    assert model.circular == {"x": 1}
    assert load("x'=2-cos(x)\n@ fold=x").circular == {"x": 2 * np.pi}
    with pytest.warns(jn.JaxneuroWarning, match="do not repeat"):
        assert load("x'=2-x\n@ fold=x").circular == {}
