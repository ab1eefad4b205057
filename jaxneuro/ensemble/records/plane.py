"""Each cell's geometric phase: its angle about a centre in a plane of two variables."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ...core.dynamics import Dynamics
from ...core.errors import InputError
from ...programs import has_tracer
from .base import Record, Snapshot, Step
from .turns import circle_of

# An orbit's middle may lie this share of its width from the centre that the transient gave.
_CENTRE_DRIFT = 0.25
# Rounding errors span fewer units in the last place than this.
_REST_WIDTH = 256


class Frame(NamedTuple):
    """The centre in use, and the box that the orbit has filled since it was set."""

    centre: Float[Array, "2 cells"]
    low: Float[Array, "2 cells"]
    high: Float[Array, "2 cells"]
    was_moving: Bool[Array, " cells"]


def _as_plane(plane: Any) -> str | tuple[tuple[str, ...], ...] | None:
    """None, the name of an angle, or a tuple of pairs of names."""
    if plane is None or isinstance(plane, str):
        return plane
    listed = isinstance(plane, Sequence) and not all(isinstance(name, str) for name in plane)
    pairs = plane if listed else [plane]
    if not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in pairs):
        raise InputError(
            'plane must be two names such as ("v", "w"), a list of such pairs with one for each '
            f"cell, or the name of an angle; got {plane!r}"
        )
    return tuple(map(tuple, pairs))


class Planar(Record):
    """What the records of phases share."""

    plane: str | tuple[tuple[str, ...], ...] | None = eqx.field(
        default=None, static=True, kw_only=True, converter=_as_plane
    )
    centre: Any = eqx.field(default=None, kw_only=True)

    @property
    def _is_angle(self) -> bool:
        return isinstance(self.plane, str)

    @property
    def _finds_centre(self) -> bool:
        return self.centre is None and not self._is_angle

    def _check(self, dynamics: Dynamics, *, adaptive: bool, discard: float) -> None:
        record = type(self).__name__
        first, *others = dynamics.variables
        if self.plane is None and not others:
            raise InputError(
                f"{record} needs a plane of two variables. If {first!r} is an angle, "
                f"give plane={first!r}; otherwise record Spikes and use the measures"
            )
        pairs = () if isinstance(self.plane, str) else self.plane or (dynamics.variables[:2],)
        for name in (name for pair in pairs for name in pair):
            if circle_of(dynamics, name) is not None:
                raise InputError(
                    f"{name!r} lies on a circle, so it circles no centre; give "
                    f"{record}(plane={name!r})"
                )
        if adaptive and (self._finds_centre or type(self).sample is Record.sample):
            raise InputError(f"{record} reads the phases at evenly spaced steps; give dt")
        if self._finds_centre and discard <= 0:
            raise InputError(
                f"{record} takes each orbit's centre from the second half of the transient; "
                "give discard a length of several cycles, or give centre"
            )

    def _points(self, now: Snapshot) -> Float[Array, "2 cells"]:
        if isinstance(self.plane, str):
            angles = jnp.atleast_1d(now[self.plane])
            if (circle := circle_of(now._dynamics, self.plane)) is not None:
                lengths = np.where(circle > 0, circle, 2 * np.pi)
                angles *= (2 * np.pi / lengths).astype(angles.dtype)
            return jnp.stack([jnp.sin(angles), jnp.cos(angles)])
        pairs = self.plane or (now._dynamics.variables[:2],)
        rows = [[jnp.atleast_1d(now[pair[axis]]) for pair in pairs] for axis in (0, 1)]
        return jnp.stack([jnp.concatenate(row) for row in rows])

    def _fresh_frame(self, now: Snapshot) -> Frame:
        points = self._points(now)
        centre = jnp.zeros_like(points)
        if self.centre is not None:
            given = jnp.asarray(self.centre, points.dtype)
            fits = given.shape in ((2,), points.shape[::-1])
            if not fits or not (has_tracer(given) or np.isfinite(given).all()):
                raise InputError(
                    "centre must be two finite numbers, or a pair for each of the "
                    f"{points.shape[1]} cells; got shape {given.shape}"
                )
            centre += jnp.atleast_2d(given).T
        return Frame(centre, points, points, jnp.ones(points.shape[1], bool))

    def _centred_frame(self, seen: Frame, now: Snapshot) -> Frame:
        fresh = self._fresh_frame(now)
        if not self._finds_centre:
            return fresh
        return fresh._replace(centre=(seen.low + seen.high) / 2, was_moving=_is_moving(seen))

    def _widened(self, frame: Frame, step: Step) -> Frame:
        points = self._points(step.after)
        low, high = frame.low, frame.high
        # Unlike minimum and maximum, these are one instruction each.
        return frame._replace(
            low=jnp.where(points < low, points, low), high=jnp.where(points > high, points, high)
        )

    def _offsets(self, frame: Frame, now: Snapshot) -> Float[Array, "2 cells"]:
        """The phase is the `arctan2` of these two rows."""
        return self._points(now) - frame.centre

    def _encircles(self, frame: Frame) -> Bool[Array, " cells"]:
        """Whether each cell went round its centre, so that its phase means something."""
        if self._is_angle:
            return frame.was_moving
        margin = (frame.high - frame.low) * (_CENTRE_DRIFT if self._finds_centre else 0.5)
        inside = jnp.abs(frame.centre - (frame.low + frame.high) / 2) < margin
        return inside.all(axis=0) & _is_moving(frame) & frame.was_moving


def _is_moving(frame: Frame) -> Bool[Array, " cells"]:
    size = jnp.maximum(jnp.abs(frame.low), jnp.abs(frame.high))
    return (frame.high - frame.low > _REST_WIDTH * jnp.finfo(size.dtype).eps * size).all(axis=0)
