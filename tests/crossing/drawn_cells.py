"""Small models with any mixture of features, and the settings to run them with."""

import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np

import jaxneuro as jn

T_END, SAVE_EVERY, DT = 3.0, 1.0, 0.02
SWITCH_AT, STEEPNESS, ECHO = 0.45, 10.0, 0.3
CIRCLE, MARK = 0.8, 0.35
EDGES = ("onset", "width", "period")
TIMES = np.array([0.0, 0.31, 0.9, 0.905, 0.912, 1.7, 2.4])


@dataclasses.dataclass(frozen=True)
class Setup:
    """What was drawn. A feature that is absent is None."""

    method: str
    dt: float | None
    reset: str | None
    switch: str | None
    stimulus: str | None
    noise: str | None
    network: str | None
    refractory: str | None
    delay: str | None
    circle: str | None
    """A third variable, an angle that v turns in this sense."""
    locate: bool
    values: dict
    gains: tuple
    """A factor on the current, for each member."""

    @property
    def cells(self):
        return 2 if self.network else 1


def draw_setup(kinds, stepping, members, may_be_unlocated, random):
    def pick(kind, *options):
        return str(random.choice(options)) if kind in kinds else None

    kinds = kinds | ({"reset"} if "refractory" in kinds else set())
    noise = pick("noise", "additive", "ito", "stratonovich")
    fixed = ["euler", "euler", "heun", "rk4"] if noise else ["heun", "rk4", "rk4"]
    methods = {
        "fixed": fixed,
        "adaptive": ["tsit5", "dopri5"],
        "stiff": ["rodas5", "rodas5", "kvaerno3", "kvaerno5"],
    }
    on_grid = (lambda x: DT * round(x / DT)) if random.random() < 0.5 else (lambda x: x)
    between = random.uniform
    values = {
        "current": between(1.7, 2.3, 2 if "network" in kinds else ()),
        "tau": between(0.002, 0.005) if stepping == "stiff" and not noise else between(0.5, 2),
        "start": between(0, 0.3),
        "level": between(0.9, 1.1),
        "sway": between(0.1, 0.2),
        "floor": between(-0.1, 0.1),
        "bump": between(0.05, 0.2),
        "jump": between(0.2, 0.4),
        "height": between(0.3, 0.8),
        "onset": on_grid(between(0.2, 0.6)),
        "width": on_grid(between(0.1, 0.3)),
        "period": on_grid(between(0.7, 0.9)),
        "sigma": between(0.02, 0.05),
        "g": between(0.1, 0.3),
        "spike": between(0.2, 0.5),
        "pause": on_grid(between(0.1, 0.3)),
        "lag": on_grid(between(1.6, 2.2)),
    }
    return Setup(
        method=str(random.choice(methods[stepping])),
        dt=DT if stepping == "fixed" else None,
        reset=pick("reset", "still", "moving"),
        switch=pick("switch", "kink", "jump"),
        stimulus=pick("stimulus", "step", "pulses", "sine", "held", "lines"),
        noise=noise,
        network=pick("network", "gap", "kicks"),
        refractory=pick("refractory", "inside", "outside"),
        delay=pick("delay", "own"),
        locate=not (may_be_unlocated and stepping == "fixed" and random.random() < 0.3),
        values=values,
        gains=(1.0,) if members == "one" else tuple(between(0.9, 1.1, 3)),
        circle=pick("circle", "forwards", "forwards" if "reset" in kinds else "backwards"),
    )


def switch_term(xp, kind, v):
    above = v - SWITCH_AT
    if kind == "smoothed":
        return 1 / (1 + xp.exp(-STEEPNESS * above))
    return {"kink": xp.maximum(above, 0), "jump": xp.where(above > 0, 1.0, 0.0), None: 0}[kind]


def angular_speed(xp, kind, v, angle):
    sense = 1 if kind == "forwards" else -1
    return sense * (1 + 0.2 * xp.tanh(v) + 0.3 * xp.sin(2 * np.pi * angle / CIRCLE))


def sample_values(xp, height):
    return height * xp.asarray([0.0, 0.5, -0.2, 20.0, 0.1, 1.0, -0.5])


class Cell(jn.Model):
    variables = ("v", "w")
    current: float
    gain: float
    drive: float
    tau: float
    start: float
    level: float
    floor: float
    bump: float
    jump: float
    sigma: float
    switch: str | None
    circle: str | None

    def drift(self, t, y):
        v, w, *angles = y
        inward = self.gain * self.current + self.drive + 0.1 * jnp.cos(2 * t)
        outward = v + 0.3 * jnp.tanh(w) - self.jump * switch_term(jnp, self.switch, v)
        turning = [angular_speed(jnp, self.circle, v, angle) for angle in angles]
        return jnp.array([inward - outward, (v - w) / self.tau, *turning])

    def initial_state(self):
        return jnp.array([self.start, 0.1, 0.0][: len(self.variables)])


class Turning:
    variables = ("v", "w", "angle")
    circular = {"angle": CIRCLE}


class Resetting:
    def threshold(self, t, y):
        return y[0] - self.level

    def reset(self, t, y):
        return jnp.array([self.floor, y[1] + self.bump, *y[2:]])


class Multiplied:
    def diffusion(self, t, y):
        return jnp.array([[self.sigma * (1 + y[0])], *[[0.0]] * (len(y) - 1)])


class Delayed(Cell):
    delays: float = 2.0

    def drift(self, t, y, past):
        return super().drift(t, y) + jnp.array([ECHO * past[0, 0], 0, 0][: len(y)])

    def history(self, t):
        return jnp.array([0.2 * jnp.cos(t), 0.0, 0.0][: len(self.variables)])


@functools.cache
def cell_class(resets, calculus, is_delayed, turns):
    parts = [Resetting] * resets + [Multiplied] * (calculus is not None) + [Turning] * turns
    return type("Drawn", (*parts, Delayed if is_delayed else Cell), {"calculus": calculus or "ito"})


def build_model(setup, p):
    models = jn.models
    drives = {
        None: lambda h: 0.0,
        "step": lambda h: models.Step(0.0, h, p["onset"]),
        "pulses": lambda h: models.PulseTrain(h, p["period"], p["width"], start=p["onset"]),
        "sine": lambda h: models.Sine(h, p["period"]),
        "held": lambda h: models.Sampled(TIMES, sample_values(jnp, h), hold=True),
        "lines": lambda h: models.Sampled(TIMES, sample_values(jnp, h)),
    }
    # Half of the drives come as a sum of two parts.
    make, height = drives[setup.stimulus], p["height"]
    is_sum = setup.values["height"] > 0.55
    drive = make(0.25 * height) + make(0.75 * height) if is_sum else make(height)
    level = p["level"]
    if setup.reset == "moving":
        level = models.Sine(p["sway"], 0.6, baseline=level)
    calculus = None if setup.noise == "additive" else setup.noise
    named = {
        name: p[name] for name in ("current", "tau", "start", "floor", "bump", "jump", "sigma")
    }
    named |= {"delays": p["lag"]} if setup.delay else {}
    named |= {"circle": setup.circle}
    model = cell_class(setup.reset is not None, calculus, bool(setup.delay), bool(setup.circle))(
        gain=1.0, drive=drive, level=level, switch=setup.switch, **named
    )
    if setup.refractory == "inside":
        model = models.Refractory(model, p["pause"])
    if setup.noise == "additive":
        model = models.Noisy(model, sigma=p["sigma"])
    if setup.network:
        spike = p["spike"] if setup.network == "kicks" else 0.0
        model = models.Network(model, models.GapJunction(g=p["g"], spike=spike), models.pair())
    return models.Refractory(model, p["pause"]) if setup.refractory == "outside" else model


def grid_of(setup, name):
    return {name: np.array(setup.gains)} if len(setup.gains) > 1 else None


def measure(setup, p, dtype, engine):
    """By member: the samples of v, the last w, and any spikes' count and mean interval.

    On a circle, the spikes are the angle's.
    """
    rate = jn.records.Rate("angle", threshold=MARK) if setup.circle else jn.records.Rate()
    spikes = bool(setup.reset or setup.circle)
    tolerances = {"rtol": 1e-10, "atol": 1e-11} if dtype == "float64" else {}
    run = jn.simulate(
        build_model(setup, p),
        T_END,
        dt=setup.dt,
        method=setup.method,
        over=grid_of(setup, "gain"),
        save_every=SAVE_EVERY,
        record=["v", *[rate] * spikes],
        dtype=dtype,
        locate_resets=setup.locate,
        seed=7,
        engine=engine,
        bridge=False,
        **tolerances,
    )
    parts = [run["v"], run.final_state[..., setup.cells : 2 * setup.cells]]
    parts += [run["spike_count"], run["mean_interval"]] if spikes else []
    return jnp.concatenate([jnp.reshape(x, (len(setup.gains), -1)) for x in parts], axis=1)


class Wiener(jn.Model):
    count: int
    gain: float = 1.0

    @property
    def variables(self):
        return tuple(f"w{i}" for i in range(self.count))

    def drift(self, t, y):
        return 0 * y

    def diffusion(self, t, y):
        return jnp.ones_like(y)

    def initial_state(self):
        return jnp.zeros(self.count)


def brownian_increments(setup):
    """By member, step and cell. They depend on the seed and the member's place alone."""
    if not setup.noise:
        return np.zeros((len(setup.gains), round(T_END / DT), setup.cells))
    run = jn.simulate(Wiener(setup.cells), T_END, dt=DT, over=grid_of(setup, "gain"), seed=7)
    paths = jax.device_get([run[f"w{i}"] for i in range(setup.cells)])
    return np.diff(np.stack(paths, -1).reshape(len(setup.gains), -1, setup.cells), axis=1)
