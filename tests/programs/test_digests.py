"""Whatever a user edits, no result comes from the code as it was."""

import functools
import os
import subprocess
import sys
from pathlib import Path

import cloudpickle
import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.interpolate
import scipy.special

import jaxneuro as jn
from jaxneuro.core.changes import fingerprint
from jaxneuro.core.checks import checked
from jaxneuro.grids import own_code
from jaxneuro.grids.grid import Grid
from jaxneuro.models import LIF, GapJunction, Network, pair
from jaxneuro.programs import comparable
from jaxneuro.programs.python_code import CodeHash

pytestmark = pytest.mark.usefixtures("unoptimised")

K = 1.0
TABLE = np.ones(1)


@pytest.fixture
def edit(monkeypatch):
    def edit(value):
        monkeypatch.setitem(globals(), "K", value)
        TABLE[0] = value

    yield edit
    TABLE[0] = 1.0


class Fall(jn.Model):
    variables = ("x",)
    rate: float = 1.0

    def initial_state(self):
        return jnp.zeros(1)

    def drift(self, t, y):
        return self.rate + 0 * y


def with_members(base, **members):
    return type(base)("Edited", (base,), members)


def through(helper):
    return with_members(Fall, drift=lambda self, t, y: helper(self.rate + 0 * y))()


def on_host(function, call=jax.pure_callback, **options):
    return lambda x: call(function, jax.ShapeDtypeStruct(x.shape, x.dtype), x, **options)


def scaled(x):
    return K * x


def scan_body(x, _):
    return K * x, None


def closing_over_the_global(x):
    factor = K
    return on_host(lambda x: factor * np.asarray(x), vmap_method="sequential")(x)


class Gain:
    def __call__(self, x):
        return self.factor() * x

    def factor(self):
        return TABLE[0]


@jax.custom_jvp
def steep(x):
    return x


@jax.custom_vjp
def steep_in_reverse(x):
    return x


@jax.custom_batching.custom_vmap
def batched(x):
    return x


steep_sign, filtered = jax.custom_jvp(jnp.sign), eqx.filter_custom_jvp(lambda x: x)
steep_sign.defjvp(lambda x, dx: (steep_sign(*x), K * dx[0]))
filtered.def_jvp(lambda x, dx: (x[0], K * dx[0]))
steep.defjvp(lambda x, dx: (steep(*x), K * dx[0]))
steep_in_reverse.defvjp(lambda x: (x, None), lambda _, back: (K * back,))
batched.def_vmap(lambda size, is_batched, x: (K * x, True))


class Flat(jn.Stimulus):
    def __call__(self, t):
        return jnp.ones(())


class Spiking(jn.Synapse):
    variables = ("s",)
    g: float = 0.1

    def current(self, s, v_pre, v_post):
        return s[0]


def coupled(**members):
    return Network(LIF(), with_members(Spiking, **members)(), pair())


MODELS = {
    "jit": through(jax.jit(scaled)),
    "filter_jit": through(eqx.filter_jit(scaled)),
    "jit in jit": through(jax.jit(jax.vmap(jax.jit(scaled)))),
    "array under jit": through(jax.jit(lambda x: TABLE * x)),
    "checkpoint": through(jax.checkpoint(scaled)),
    "scan": through(lambda x: jax.lax.scan(scan_body, x, length=1)[0]),
    "cond": through(lambda x: jax.lax.cond(x[0] > 0, scaled, jnp.negative, x)),
    "pure_callback": through(on_host(scaled)),
    "io_callback": through(on_host(scaled, jax.experimental.io_callback)),
    "filter_pure_callback": through(
        lambda x: eqx.filter_pure_callback(scaled, x, result_shape_dtypes=x)
    ),
    "callback's closure": through(closing_over_the_global),
    "callback's object": through(on_host(Gain())),
    "callback under jit": through(jax.jit(on_host(functools.partial(scaled)))),
    "custom_jvp": through(steep),
    "custom_jvp under jit": through(jax.jit(steep)),
    "custom_jvp in a network": Network(through(steep), GapJunction(), pair()),
    "custom_jvp of JAX's function": through(steep_sign),
    "filter_custom_jvp": through(filtered),
    "custom_vjp": through(steep_in_reverse),
    "custom_vmap": through(batched),
    "within": Fall(with_members(Flat, within=lambda self, t, start, end: K)()),
    "which end": Fall(with_members(Flat, within=lambda self, t, *ends: ends[K > 1])()),
    "next_jump": Fall(with_members(Flat, next_jump=lambda self, t: t + K)()),
    "capacitance": with_members(Fall, capacitance=property(lambda self: K))(),
    "bounds": with_members(Fall, bounds=property(lambda _: {"x": (0, np.array(1 + K / 1e12))}))(),
    "outputs' names": with_members(Fall, outputs=lambda self, t, y: {f"z{K}": y[0]})(),
    "diffusion": with_members(Fall, diffusion=lambda self, t, y: K + y)(),
    "on_spike": coupled(on_spike=lambda self, s: s + K),
    "kick": coupled(kick=lambda self: K),
    "synapse's start": coupled(initial_state=lambda self: jnp.array([K])),
    "coupling": Network(LIF(), jax.jit(lambda post, pre: K * pre), pair()),
}


def digests():
    return [checked(model).description.digest for model in MODELS.values()]


@pytest.mark.parametrize("hook", MODELS)
def test_a_digest_follows_each_edit(hook, edit):
    before = checked(MODELS[hook]).description.digest
    edit(2.0)
    assert checked(MODELS[hook]).description.digest != before


def test_digests_are_the_same_in_another_process():
    script = "from tests.programs.test_digests import digests; print(*digests())"
    root, environment = Path(__file__).parents[2], os.environ | {"PYTHONHASHSEED": "7"}
    said = subprocess.check_output([sys.executable, "-c", script], cwd=root, env=environment)
    assert said.decode().split() == digests()


def test_an_unedited_helper_or_callback_keeps_what_is_compiled(monkeypatch):
    before = digests()
    monkeypatch.setattr(jax, "clear_caches", lambda: pytest.fail("the caches were dropped"))
    assert digests() == before


def end(model, **options):
    return jn.simulate(model, 1.0, **{"dt": 0.5, "record": []} | options).final_state.ravel()[0]


class Scaled(diffrax.Euler):
    def step(self, terms, t0, t1, y0, *rest, **more):
        y1, *others = super().step(terms, t0, t1, y0, *rest, **more)
        return y0 + K * (y1 - y0), *others


class AdaptiveOnly(jn.records.Record):
    def start(self, now):
        return jnp.zeros(())

    def update(self, memory, step):
        return memory + step.dt * (K if step.adaptive else 1)

    def finish(self, memory, events):
        return {"total": memory}


jitted = jax.jit(scaled)

RESULTS = {
    "jit": lambda: end(MODELS["jit"]),
    "jit, traced": lambda: jax.jit(lambda r: end(jn.replace(MODELS["jit"], rate=r)))(1.0),
    "callback": lambda: end(MODELS["callback's closure"]),
    "within": lambda: end(MODELS["within"]),
    "rule": lambda: jax.jacfwd(lambda r: end(jn.replace(MODELS["custom_jvp"], rate=r)))(1.0),
    "solver": lambda: end(Fall(), method=Scaled()),
    "solver, traced": lambda: jax.jit(lambda r: end(Fall(r), method=Scaled()))(1.0),
    "record": lambda: jn.simulate(Fall(), 1.0, method="bosh3", record=AdaptiveOnly())["total"],
    "builder": lambda: end(lambda r: Fall(jitted(r)), over={"r": [1.0, 2.0]}),
    "swept": lambda: jn.sweep(lambda model: jitted(model.rate), Fall())["value"],
}


@pytest.mark.parametrize("hook", RESULTS)
def test_a_result_follows_an_edit(hook, edit):
    for value in (1.0, 2.0):
        edit(value)
        assert float(RESULTS[hook]()) == pytest.approx(value)


def test_a_builder_that_cannot_be_traced_is_known_by_its_code(edit):
    def build(rate):
        return Fall(K if rate == 1 else rate)

    grid = {"rate": np.arange(2000.0)}
    before = Grid(build, grid).fingerprint()
    assert Grid(build, grid).fingerprint() == before
    edit(2.0)
    assert Grid(build, grid).fingerprint() != before


def test_the_layout_of_random_bits_counts():
    def digest(flag):
        with jax.threefry_partitionable(flag):
            return fingerprint(lambda: jax.random.normal(jax.random.key(0), (4,))).digest

    assert digest(True) != digest(False)


CURVE = scipy.interpolate.CubicSpline([0, 1, 2], [0, 1, 4])
RANDOM = np.random.default_rng(0)


@pytest.mark.parametrize(
    ("function", "unseen"),
    [
        (lambda x: scipy.special.erf(np.linalg.norm(x)) + CURVE(x) + abs(x), ""),
        (Gain(), ""),
        (Network(Fall(), GapJunction(), pair()).drift, ""),
        (lambda x: x * np.loadtxt("gain.txt"), "numpy.loadtxt"),
        (lambda x: x * float(open("gain.txt").read()), "open"),  # noqa: SIM115
        (lambda x: x * float(Path("gain.txt").read_text()), "a Path"),
        (lambda x: x * float(os.environ["GAIN"]), "os.environ"),
        (lambda x: x * np.random.normal(), "numpy.random"),
        (lambda x: x * RANDOM.normal(), "a Generator"),
    ],
)
def test_python_code_is_hashed_whole_or_says_what_it_misses(function, unseen):
    found = CodeHash(function)
    assert found.unseen == unseen
    if not unseen:
        assert CodeHash(cloudpickle.loads(cloudpickle.dumps(function))).digest == found.digest


def test_a_callback_that_reads_a_file_is_never_trusted_twice(tmp_path):
    file = str(tmp_path / "gain.txt")
    model = through(on_host(lambda x: np.loadtxt(file) * x, vmap_method="sequential"))
    first, second = (checked(model).description.digest for _ in range(2))
    assert first != second and comparable({"": first}) == comparable({"": second})
    np.savetxt(file, [3.0])
    with pytest.warns(jn.JaxneuroWarning, match="will not be resumed"):
        assert end(model, store=tmp_path / "run.zarr") == pytest.approx(3)
    with pytest.raises(jn.InputError, match=r"cannot be resumed: a callback uses numpy\.loadtxt"):
        end(model, store=tmp_path / "run.zarr")


def test_our_own_code_counts_and_its_comments_do_not():
    sources = own_code.read_sources(Path(jn.__file__).parent)

    def is_noticed(old, new):
        assert old in sources["ensemble/noise.py"]
        edited = sources | {"ensemble/noise.py": sources["ensemble/noise.py"].replace(old, new)}
        return own_code.source_hash(edited) != own_code.source_hash(sources)

    assert is_noticed("0x1BD11BDA", "0x1BD11BDB")
    assert not is_noticed("Counter-based", "Counted")
    assert not is_noticed("Each member's key.", "A key.")
    assert not is_noticed("\nimport math\n", "\n\n# It's new.\nimport math  # so is this\n")
