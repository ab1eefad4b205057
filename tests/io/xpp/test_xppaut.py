import random

import jax
import numpy as np
import pytest

import jaxneuro as jn
from benchmarks import xpp_conformance, xpp_runner

needs_xppaut = pytest.mark.skipif(not xpp_runner.INSTALLED, reason=xpp_runner.MISSING)

EVERYTHING = """# every kind of line
P a=1 B=.5, lambda=2
number c=3
!twice=2*A
wiener n
table w % 11 0 1 t^2
f(u,v)=if(u>v)then(u)else(v)
drive=sin(t)+w(0.35)
dV/dt=-b*v+f(drive,0.2)+\\
 twice/c+0*n
x[1..3]'=-[j]*x[j]+sum(0,2)of(shift(x1,i'))/10
%[1..2]
y[j]'=lambda*(x[j]-y[j])
%
global 1 v-1 {v=0;y1=y1+.1}
aux total=v+x3
init x1=1
x2(0)=2
set slow {b=.1}
@ total=4, dt=.01
done
whatever follows
"""


def rates(model):
    return np.asarray(model.drift(0.3, model.initial_state() + 0.1))


@pytest.mark.parametrize(
    ("formula", "value"),
    [("2^3^2", 64), ("2+3>4", 2), ("heav(0)", 1), ("log(exp(2))", 2), ("mod(-1,3)", 2)],
)
def test_xppauts_arithmetic(load, formula, value):
    assert rates(load(f"x'={formula}\n")) == pytest.approx([value])


@needs_xppaut
def test_every_kind_of_line_matches_xppaut(tmp_path):
    (tmp_path / "all.ode").write_text(EVERYTHING)
    verdict, details = xpp_conformance.check(tmp_path / "all.ode")
    assert verdict == "matched", details


def formula(chance, depth):
    def part():
        return formula(chance, depth - 1)

    kind = chance.randrange(6) if depth else -1
    if kind < 0:
        return chance.choice(["x", "y", "a", "t", "2", ".5", "1e-1", "pi", "(-3)"])
    if kind == 0:
        name = chance.choice("sin cos tanh abs heav sign flr atan erf not".split())
        return f"(not({part()}))" if name == "not" else f"{name}({part()})"
    if kind == 1:
        return f"{chance.choice(['max', 'min', 'atan2'])}({part()},{part()})"
    if kind == 2:
        return f"if({part()})then({part()})else({part()})"
    if kind == 3:
        return f"(-{part()})"
    return part() + chance.choice("+ - * + - * / ^2* < > <= >= == & |".split()) + part()


@needs_xppaut
@pytest.mark.parametrize("seed", range(3))
def test_random_formulas_match_xppaut(load, seed):
    chance = random.Random(seed)
    formulas = [formula(chance, 3) for _ in range(100)]
    text = "par a=-1.37\nx'=0\ny'=0\ninit x=.731,y=-2.19\n@ total=.2,dt=.1,bound=1e38\n"
    text += "".join(f"aux q{i}={each}\n" for i, each in enumerate(formulas))
    model = load(text)
    ours = model.outputs(0.1, model.initial_state())
    for i, theirs in enumerate(xpp_runner.run(text + "done\n")[1, 3:]):
        assert float(ours[f"q{i}"]) == pytest.approx(theirs, rel=1e-6, abs=1e-7), formulas[i]


@pytest.mark.parametrize(
    "saved",
    [
        EVERYTHING.replace("\n", "\r\n").encode(),
        EVERYTHING.replace("\n", "\r").encode(),
        EVERYTHING.encode("utf-8-sig"),
        EVERYTHING.encode("utf-16"),
        ("# \xb5A/cm\xb2\n% note\n" + EVERYTHING).encode("latin-1"),
        EVERYTHING.upper().replace("[J]", "[j]").encode(),
    ],
    ids=["crlf", "cr", "bom", "utf16", "latin1", "capitals"],
)
def test_however_it_was_saved(load, saved):
    np.testing.assert_array_equal(rates(load(saved)), rates(load(EVERYTHING)))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("y(t)=int{exp(-t)#x}", "integral equations"),
        ("0=x-1", "algebraic constraints"),
        ("markov z 2\n{0} {1}", "2 states and 2 rates"),
        ("m=max(m,x)", "remember their own value"),
        ("m=m+1", "remember their own value"),
        ("par a=1,5", "decimals"),
        ("export {x} {x}", "compiled libraries"),
        ("y'=unknown", "unknown"),
        ("y'=__import__('os')", ""),
        ("y[1..99999]'=0", "10,000"),
        ("y'=" + "(" * 60 + "1" + ")" * 60, "50"),
        ("table w ../outside.tab", "outside"),
        ("#include /etc/hostname", "outside"),
    ],
)
def test_what_cannot_run_is_refused_with_its_line(load, line, message):
    with pytest.raises(jn.InputError, match=rf"model.ode, line 2.*{message}"):
        load(f"x'=-x\n{line}\n")


def test_a_heaviside_term_enters_the_response_and_warns_in_a_runs_gradient(load):
    model = load("par a=2\nx'=1+a*heav(x-.5)\nglobal 1 x-1 {x=0}\n")
    cycle = jn.limit_cycle(model)
    assert float(cycle.period) == pytest.approx(0.5 + 0.5 / 3)
    np.testing.assert_allclose(jn.phase_response(cycle)([0.3, 0.9])[:, 0], [1, 1 / 3])

    def end(a):
        return jn.simulate(jn.replace(model, a=a), 0.6, dt=0.1).final_state[0]

    with pytest.warns(jn.JaxneuroWarning, match="switch"):
        jax.eval_shape(jax.grad(end), 2.0)
