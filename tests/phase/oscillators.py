"""Oscillators from the literature that the package does not ship, and SciPy's view of them."""

import jax
import jax.numpy as jnp
import numpy as np
from scipy.integrate import solve_ivp

import jaxneuro as jn


def _brusselator(x, y, z):
    return 1 - 4 * x + x**2 * y, 3 * x - x**2 * y, x - z


def _selkov(x, y, z):
    return -x + 0.08 * y + x**2 * y, 0.6 - 0.08 * y - x**2 * y, x - z


def _wilson_cowan(e, i, z):
    return (
        -e + 1 / (1 + np.e ** (2 - 10 * e + 10 * i)),
        -i + 1 / (1 + np.e ** (6 - 10 * e - 2 * i)),
        e - z,
    )


def _rosenzweig_macarthur(prey, predator, z):
    eaten = prey * predator / (1 + prey)
    return prey * (1 - prey / 4) - eaten, eaten - 0.5 * predator, prey - z


def _goodwin(x, y, z):
    return 1 / (1 + z**12) - 0.4 * x, x - 0.4 * y, y - 0.4 * z


def _doubled_rossler(x, y, z):
    return -y - z, x + 0.2 * y, 0.2 + z * (x - 3.5)


def _lorenz(x, y, z):
    return 10 * (y - x), x * (160 - z) - y, x * y - 8 / 3 * z


def _hindmarsh_rose(x, y, z):
    return y - x**3 + 3 * x**2 - z + 2, 1 - 5 * x**2 - y, 0.006 * (4 * (x + 1.6) - z)


def _oregonator(x, y, z):
    return 77.27 * (y + x * (1 - 8.375e-6 * x - y)), (z - (1 + x) * y) / 77.27, 0.161 * (x - z)


def _repressilator(a, b, c):
    return 10 / (1 + c**4) - a, 10 / (1 + a**4) - b, 10 / (1 + b**4) - c


def _chaotic_rossler(x, y, z):
    return -y - z, x + 0.2 * y, 0.2 + z * (x - 5.7)


def _torus(x, y, z):
    """Langford's system."""
    grows = 0.6 + z - z**3 / 3 - (x**2 + y**2) * (1 + 0.25 * z)
    return (z - 0.7) * x - 3.5 * y, 3.5 * x + (z - 0.7) * y, grows


def _blowing_up(x, y, z):
    return x**2 + 1, -y, -z


def _resting(x, y, z):
    return -0.1 * x - y, x - 0.1 * y, -z


def _harmonic(x, y, z):
    return -y, x, -z


CYCLING = [
    *(_brusselator, _selkov, _wilson_cowan, _rosenzweig_macarthur, _goodwin, _doubled_rossler),
    *(_lorenz, _hindmarsh_rose, _oregonator, _repressilator),
]
FAILING = {
    _chaotic_rossler: jn.Status.CHAOTIC,
    _torus: jn.Status.QUASIPERIODIC,
    _blowing_up: jn.Status.DIVERGED,
    _resting: jn.Status.AT_REST,
    _harmonic: jn.Status.NOT_ISOLATED,
}
FIELDS = [*CYCLING, *FAILING]


class Any3(jn.Model):
    """One of the fields by number, so that all share a compiled program. Planar ones drive a z."""

    variables = ("x", "y", "z")
    number: float = 0.0
    unit: float = 1.0

    def drift(self, t, y):
        units = jnp.array([1, self.unit, 1 / self.unit])
        choices = [lambda state, field=field: jnp.array(field(*state)) for field in FIELDS]
        return units * jax.lax.switch(jnp.asarray(self.number, int), choices, y / units)

    def initial_state(self):
        return jnp.array([1.0, 0.5 * self.unit, 0.2 / self.unit])


def model_of(field, **options):
    return Any3(float(FIELDS.index(field)), **options)


def scipy_flow(field, y, duration):
    options = {"method": "LSODA", "rtol": 1e-12, "atol": 1e-13}
    return solve_ivp(lambda t, y: field(*y), (0, duration), np.asarray(y), **options).y[:, -1]
