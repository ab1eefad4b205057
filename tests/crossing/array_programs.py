"""Random programs on arrays, with loops, branches and indices that the data decide.

The numbers stay small and whole, or not finite, so the order of a sum cannot matter.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import lax

SHAPES = [(), (3,), (12,), (37,), (120,), (30, 4), (3, 40), (12, 10), (30, 30), (2, 15, 4), (5, 1)]


class Program:
    """Calling it draws the same choices again, so that it can be traced more than once."""

    def __init__(self, seed, length):
        self.seed, self.length = seed, length

    def __call__(self, p, y):
        self.random = np.random.default_rng(self.seed)
        pool = [y, y[:3], p * jnp.ones(12, y.dtype), self.fitted(y, (30, 4))]
        return self.extended(pool, self.length, depth=0)[-self.length :]

    def pick(self, choices):
        return choices[self.random.integers(len(choices))]

    def fitted(self, x, shape):
        return jnp.resize(x, shape) if x.shape != shape else x

    def indices(self, x, count):
        """Many lie outside of any array."""
        whole = jnp.nan_to_num(self.fitted(x, count), posinf=2**31 - 1, neginf=-(2**31))
        return whole.astype("int32") * self.pick([1, 1, 7, 2**28 + 1])

    def extended(self, pool, count, depth):
        steps = [self.elementwise] * 3 + [self.moved] * 3 + [self.reduced, self.indexed] * 2
        steps += [self.looped, self.branched] * (depth < 2)
        pool = list(pool)
        for _ in range(count):
            a, b = self.pick(pool[-3:]), self.pick(pool)
            made = self.pick(steps)(a, b, pool, depth).astype(a.dtype)
            made = made if 0 < made.size <= 2000 else self.fitted(a, (37,))
            pool.append(jnp.where(jnp.isfinite(made) & (abs(made) > 20), made % 7, made))
        return pool

    def elementwise(self, a, b, *_):
        shape = self.pick([a.shape, a.shape[-1:], (*a.shape[:-1], 1)[: a.ndim], ()])
        table = self.random.integers(-3, 4, shape).astype(a.dtype)
        b = self.pick([self.fitted(b, shape), self.fitted(b, shape), table])
        return self.pick(
            [jnp.add, jnp.subtract, jnp.multiply, jnp.maximum, lambda a, b: jnp.where(a > b, a, -b)]
        )(a, b)

    def moved(self, a, b, *_):
        a = jnp.atleast_1d(a)
        axis, shift = self.random.integers(a.ndim), int(self.random.integers(-5, 6))
        other = self.fitted(b, a.shape)
        return self.pick(
            [
                lambda: a.T,
                lambda: self.fitted(a, self.pick(SHAPES)),
                lambda: a.ravel(),
                lambda: jnp.roll(a, shift, axis),
                lambda: jnp.flip(a, axis)[:: self.pick([1, 2, 3])],
                lambda: jnp.concatenate([a, other], axis),
                lambda: jnp.concatenate([a, a])[len(a) // 3 : len(a) // 3 + len(a)],
                lambda: jnp.stack([a, other, a], self.pick([0, -1])) if a.ndim < 3 else a[0],
                lambda: a[..., 0],
                lambda: jnp.pad(a, 1, self.pick(["constant", "wrap", "edge"])),
                lambda: a.ravel()[:, None] + b.ravel()[:30],
                lambda: a.at[0].set(other[-1]),
                lambda: a[self.random.integers(len(a), size=self.pick([2, 40]))],
                lambda: a + lax.broadcasted_iota(a.dtype, a.shape, axis),
            ]
        )()

    def reduced(self, a, b, *_):
        a = jnp.atleast_1d(a)
        axis = int(self.random.integers(a.ndim))
        choices = [
            lambda: self.pick([jnp.sum, jnp.max, jnp.min, jnp.any, jnp.all])(
                a, self.pick([axis, None])
            ),
            lambda: self.pick([jnp.argmax, jnp.argmin])(a, axis),
            lambda: jnp.sign(a).prod(axis),
            lambda: a @ self.fitted(b, (a.shape[-1], *self.pick([(), (2,), (11,)]))),
        ]
        choices.append(
            lambda: self.pick([lax.cumsum, lax.cummax])(a, axis, self.pick([False, True]))
        )
        if a.shape[axis] <= 12:
            choices.append(lambda: self.pick([jnp.sort, jnp.argsort])(a, axis))
        return self.pick(choices)()

    def indexed(self, a, b, *_):
        a = jnp.atleast_1d(a)
        at, mode = self.indices(b, self.pick([(), (2,), (33,)])), self.pick(["clip", "fill"])
        first, sizes = [self.indices(b, ())] * a.ndim, [math.ceil(n / 2) for n in a.shape]
        return self.pick(
            [
                lambda: a.at[at].get(mode=mode, fill_value=5),
                lambda: jnp.take_along_axis(a, self.indices(b, a.shape), -1, mode="clip"),
                lambda: getattr(a.at[at], self.pick(["add", "max", "subtract"]))(
                    self.fitted(b, (*at.shape, *a.shape[1:])), mode=mode
                ),
                lambda: a.at[first[0]].set(3, mode=mode),
                lambda: lax.dynamic_slice(a, first, sizes),
                lambda: lax.dynamic_update_slice(a, self.fitted(b, tuple(sizes)), first),
            ]
        )()

    def body(self, pool, depth, shape):
        seed = self.random.integers(2**31)

        def function(x):
            inner = Program(seed, 0)
            inner.random = np.random.default_rng(seed)
            return inner.fitted(inner.extended([*pool, x, x, x], 2, depth + 1)[-1], shape)

        return function

    def looped(self, a, b, pool, depth):
        step, turns = self.body(pool, depth, a.shape), self.indices(b, ()) % 4
        return self.pick(
            [
                lambda: lax.fori_loop(0, turns, lambda _, x: step(x), a),
                lambda: lax.fori_loop(0, turns, lambda _, x: (x[1], step(x[0])), (a, -a))[0],
                lambda: lax.fori_loop(
                    0, 3, lambda _, x: (x[1], x[0], x[2] + step(x[0])), (a, -a, a)
                )[2],
                lambda: lax.scan(
                    lambda x, row: (step(x), x + row),
                    a,
                    self.fitted(b, (3,)),
                    reverse=self.pick([False, True]),
                )[1],
            ]
        )()

    def branched(self, a, b, pool, depth):
        sides = [self.body(pool, depth, a.shape) for _ in range(self.pick([1, 2]))]
        if len(sides) == 1:
            return lax.cond(b.ravel()[0] > 0, sides[0], lambda x: x, a)
        return lax.switch(self.indices(b, ()), [*sides, jnp.negative], a)


class Updates:
    """A few arrays of one size that loops and branches overwrite, and that tempt sharing."""

    def __init__(self, seed):
        self.seed = seed

    def __call__(self, p, y):
        self.random = np.random.default_rng(self.seed)
        arrays = y[:40], y[20:] + p, jnp.zeros(40, y.dtype)
        return self.looped(self.changed(arrays, 1, 0), 0)

    def pick(self, choices):
        return choices[self.random.integers(len(choices))]

    def changed(self, arrays, count, depth):
        for _ in range(count):
            kinds = [self.assigned] * 4 + [self.looped, self.branched] * (depth < 3)
            arrays = self.pick(kinds)(arrays, depth)
        return arrays

    def assigned(self, arrays, _):
        (a, b), place = (self.pick(arrays) for _ in range(2)), self.random.integers(3)
        at = b[self.random.integers(40)].astype("int32") % 40
        made = self.pick(
            [
                lambda: a,
                lambda: (a + b + 1) % 11,
                lambda: lax.optimization_barrier((a + 2) % 11),
                lambda: jnp.roll(a, self.pick([1, -7])),
                lambda: a[::-1],
                lambda: a.at[at].set(b[at] + 1),
                lambda: a.at[b[:12].astype("int32") % 40].add(a[12:24]) % 11,
                lambda: jnp.concatenate([a[:17], (b[17:] + a[:23]) % 11]),
                lambda: jnp.concatenate([a[:17].at[at % 17].set(5), a[17:]]),
                lambda: a[b.astype("int32") % 40],
                lambda: lax.dynamic_update_slice(a, b[5:15], (at,)),
                lambda: (a + b[at] + b.sum()) % 11,
            ]
        )()
        return *arrays[:place], made, *arrays[place + 1 :]

    def body(self, outer, depth):
        seed, keeps = self.random.integers(2**31), self.random.random() < 0.3

        def function(arrays):
            inner = Updates(seed)
            inner.random = np.random.default_rng(seed)
            first, *rest = inner.changed(arrays, 3, depth + 1)
            return (first + outer[0]) % 11 if keeps else first, *rest

        return function

    def looped(self, arrays, depth):
        step, turns = self.body(arrays, depth), arrays[0][0].astype("int32") % 3 + 1
        return lax.fori_loop(0, self.pick([2, 3, turns]), lambda _, x: step(x), arrays)

    def branched(self, arrays, depth):
        flag = self.pick([arrays[1][3] > 4, jnp.asarray(arrays[2].sum() >= 0)])
        return lax.cond(flag, self.body(arrays, depth), lambda same: same, arrays)
