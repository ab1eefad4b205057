"""Any text gives a model or our own error, within the limits on work."""

import random
import re

import jax
import pytest

import jaxneuro as jn

from .test_spellings import WRITTEN
from .test_steps import EVENTS, FORMULAS
from .test_xppaut import EVERYTHING

pytestmark = pytest.mark.filterwarnings("ignore::jaxneuro.JaxneuroWarning")

SAMPLES = [
    *[EVERYTHING] * 6,
    *[FORMULAS, EVENTS] * 3,
    *(text for text, _ in WRITTEN.values()),
    "r1=2\nr2=x\nspecial z=gill(0,r{1-2})\nx(t+1)=x+z(1)-z(2)\nwiener w\ny'=y+z(0)*w",
    "par k=.1,n=2\na=x+k*b\nb=a/2+sum(0,n)of(i')\nx'=b-delay(x,n)\nx(0)=1+t\n@ delay=3",
    "table w % 9 0 8 t/4\nf(a,b)=a*b\nspecial k=fsparse(2,2,w,w,x0,x0,f)\nx[0..2]'=k([j])",
    "table w % 9 0 8 1\nspecial k=delsparse(2,2,w,w,w,x0)\nspecial m=findext(0,2,1,x0)\n"
    "x[0..1]'=k([j])+m(x0)",
]
WORDS = [
    *"()[]{}=,;'%#@!\\\n .-^*/&|<\0\xb5",
    *"0 1 2 -1 9 1e308 1e-320 99999999999 x j t z w".split(),
]
WORDS += "... [j] [1..2] (0) (t+1) ran( normal( poisson( delay( shift( sum( i' if( markov".split()


def damaged(chance):
    tokens = re.findall(r"\w+|.|\n", chance.choice(SAMPLES))
    for _ in range(chance.randint(1, 3)):
        place, kind = chance.randrange(len(tokens) + 1), chance.randrange(5)
        if kind == 0:
            tokens.append("\n" + chance.choice(chance.choice(SAMPLES).split("\n")))
        elif kind == 1:  # One name or number for another mostly leaves the syntax whole.
            words = [n for n, token in enumerate(tokens) if token.isalnum()] or [0]
            tokens[chance.choice(words)] = chance.choice([tokens[chance.choice(words)], *"019tx"])
        else:
            tokens[place : place + chance.randrange(3)] = [chance.choice([*WORDS, ""])]
    return "".join(tokens)


def outcome(load, text, *, traced):
    try:
        model = load(text)
    except jn.InputError:
        return False
    except Exception as error:
        raise AssertionError(text) from error
    if traced:
        rates = jax.eval_shape(lambda: model.drift(0.0, model.initial_state()))
        assert rates.shape == (len(model.variables),), text
    return True


def test_damaged_files_give_a_model_or_our_own_error(load):
    chance = random.Random(0)
    loaded = sum(outcome(load, damaged(chance), traced=n % 4 == 0) for n in range(800))
    assert 100 < loaded < 700


@pytest.mark.parametrize(
    "text",
    [
        "f0(x)=x+x\n" + "".join(f"f{n + 1}(x)=f{n}(x)+f{n}(x)\n" for n in range(40)) + "y'=f40(y)",
        "table w % 1000000 0 1 sum(1,5)of(ran(1))\nx'=1",
        "x[1..9999]'=sum(1,9999)of(ran(1))",
        "markov z[1..9999] 3\n" + "{0}{1}{2}\n" * 3,
        "table w % 2 0 1 1\nspecial k=fftcon(0,40000,w,x)\nx'=k(0)",
        "special k=gill(0,r{1-9999},r{1-9999})\nx'=k(0)",
        "".join(f"par a.{n}=1\n" for n in range(200)),
    ],
    ids=["calls", "table", "draws", "markov", "fftcon", "reactions", "names"],
)
def test_what_would_take_long_meets_a_limit(load, text):
    with pytest.raises(jn.InputError, match="the limit is"):
        load(text)
