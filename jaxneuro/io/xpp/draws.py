"""Random numbers: those that are drawn once, while loading, and those of a run."""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...ensemble import noise

Shape = tuple[int, ...]
Dealer = Callable[[str, Shape], np.ndarray]
"""Gives "uniform" or "normal" numbers in a shape."""

_XPPAUTS_SEED = 12345678
_MODULUS, _MULTIPLIER, _SHUFFLED, _WARM_UP = 2**31 - 1, 16807, 32, 8
MEANS = {"uniform": 0.5, "normal": 0.0, "wiener": 0.0}
KEY_RANGE = 2**23
"""The parts of a key are whole numbers below this, which float32 holds exactly."""


def _uniforms(seed: int) -> Iterator[float]:
    """Park and Miller's generator with Bays and Durham's shuffle, as XPPAUT uses it."""

    def plain(value: int) -> Iterator[int]:
        while True:
            yield (value := value * _MULTIPLIER % _MODULUS)

    source = plain(seed % _MODULUS or 1)
    waiting = [next(source) for _ in range(_WARM_UP + _SHUFFLED)][: _WARM_UP - 1 : -1]
    last = waiting[0]
    while True:
        place = last // (1 + (_MODULUS - 1) // _SHUFFLED)
        last, waiting[place] = waiting[place], next(source)
        yield last / _MODULUS


class Numbers:
    """The sequence of numbers that XPPAUT draws from a seed."""

    def __init__(self, seed: int | None) -> None:
        self._seed = _XPPAUTS_SEED if seed is None else seed
        self._spare: list[float] = []
        self.restart(self._seed)

    def restart(self, seed: int) -> None:
        self._uniforms = _uniforms(seed)

    def _normal(self) -> float:
        """By Marsaglia's polar method, which gives two."""
        while not self._spare:
            x, y = (2 * next(self._uniforms) - 1 for _ in range(2))
            if 0 < (square := x * x + y * y) < 1:
                self._spare = [each * math.sqrt(-2 * math.log(square) / square) for each in (x, y)]
        return self._spare.pop()

    def deal(self, kind: str, shape: Shape) -> np.ndarray:
        draw = self._normal if kind == "normal" else self._uniforms.__next__
        return np.reshape([draw() for _ in range(math.prod(shape))], shape)

    def by_point(self, asked: Sequence[tuple[str, Shape]], points: int) -> list[np.ndarray]:
        """Arrays whose last axis is a table's. All of one point's numbers are drawn in turn."""
        kinds = [kind for kind, shape in asked for _ in range(math.prod(shape) // points)]
        draws = [self._normal if kind == "normal" else self._uniforms.__next__ for kind in kinds]
        rows = np.reshape([draw() for _ in range(points) for draw in draws], (points, -1)).T
        parts = np.split(rows, np.cumsum([math.prod(shape) // points for _, shape in asked])[:-1])
        return [part.reshape(shape) for part, (_, shape) in zip(parts, asked, strict=True)]

    @functools.cached_property
    def aside(self) -> Dealer:
        """Another sequence, for derived parameters, which are translated in no fixed order."""
        return Numbers(int(np.random.SeedSequence(self._seed).generate_state(1)[0])).deal


class Site(NamedTuple):
    """A place in the formulas where a run draws numbers."""

    kind: str  # uniform, normal, or wiener for normal numbers that last for a whole step
    first: int
    shape: Shape

    def draw(self, key: Float[Array, " 2"], turn: Array | int, dtype: np.dtype) -> Array:
        """A pure function of the key and the turn, which tells apart the draws from one key."""
        words, count = jax.lax.stop_gradient(key).astype(jnp.int32), math.prod(self.shape)
        turn = jnp.asarray(0 if self.kind == "wiener" else turn)
        bits = noise.draw_bits(words.astype(jnp.uint32), turn, count, self.first)
        if self.kind == "uniform":
            return noise.uniforms(bits, count, dtype).reshape(self.shape)
        return noise.normals(bits, count).astype(dtype).reshape(self.shape)
