"""The `@` options, as defaults for a run."""

import math
from collections.abc import Iterable

from .declarations import Setting, leading_number
from .source import quoted

# XPPAUT knows a method by its first character.
_FIXED_STEP = {"e": "euler", "m": "heun", "r": "rk4", "a": "rk4", "y": "rk4", "b": "implicit_euler"}
_ADAPTIVE = {"q": "dopri5", "5": "dopri5", "8": "dopri8"} | dict.fromkeys("gsc2", "rodas5")
_UNSUPPORTED_METHODS = {"d": "maps", "v": "integral equations"}

# It knows an option by how it starts. The first that fits counts.
_PREFIXES = (
    *("dtmin", "dtmax", "dt", "total", "t0", "trans", "meth", "njmp", "nout", "tol", "atol"),
    *("autoeval", "dll_", "fold", "poimap", "delay"),
)


class Options:
    """The options that bear on the numbers. Those for windows, plots and AUTO are left out."""

    def __init__(self, settings: Iterable[Setting]) -> None:
        self._settings: dict[str, Setting] = {}
        for setting in settings:
            if key := next((p for p in _PREFIXES if setting.name.startswith(p)), None):
                self._settings["nout" if key == "njmp" else key] = setting
        if library := self._settings.get("dll_"):
            raise library.line.unsupported("compiled libraries")
        if fold := self._settings.get("fold"):
            fold.line.note("fold does not wrap the variable, as in XPPAUT's batch runs; use global")
        if section := self._settings.get("poimap"):
            section.line.note("poimap is not applied: a run gives the whole trajectory")
        self._method = self._read_method()
        self.t0 = self._number("t0", 0.0)
        self.dt = self._positive("dt", 0.05)
        self.tables_follow_parameters = self._number("autoeval", 1) != 0

    def _read_method(self) -> str:
        if "meth" not in self._settings:
            return "r"
        _, text, line = self._settings["meth"]
        if text[0] in _UNSUPPORTED_METHODS:
            raise line.unsupported(_UNSUPPORTED_METHODS[text[0]])
        if text[0] not in _FIXED_STEP | _ADAPTIVE:
            line.note(f"{quoted(text)} is no method, so Runge-Kutta is used, as in XPPAUT")
            return "r"
        return text[0]

    def _number(self, key: str, default: float) -> float:
        return leading_number(self._settings[key]) if key in self._settings else default

    def _positive(self, key: str, default: float) -> float:
        value = self._number(key, default)
        if value < 0 and key in ("dt", "total"):
            raise self._settings[key].line.unsupported("backward and endless runs")
        if not 1e-100 < value < 1e100:
            name, text, line = self._settings[key]
            raise line.error(f"{name} must be a positive number; got {quoted(text)}")
        return value

    @property
    def longest_delay(self) -> float:
        """How much of the past XPPAUT keeps."""
        return self._number("delay", 0.0)

    @property
    def calculus(self) -> str:
        """XPPAUT holds the noise through a step, so only Euler's method gives the Itô solution."""
        return "ito" if self._method == "e" else "stratonovich"

    def run_defaults(self, noisy: bool, timed: bool) -> dict[str, float | str]:
        """Arguments for `simulate` that put its samples where XPPAUT writes its rows."""
        adaptive = self._method in _ADAPTIVE
        stride = 1 if adaptive else max(1, int(self._positive("nout", 1)))
        steps = max(1, math.floor(self._positive("total", 20.0) / self.dt + 0.1))
        rows, interval = math.ceil(steps / stride), stride * self.dt
        t_end = _tidy(rows * interval)
        defaults: dict[str, float | str] = {"t_end": t_end}
        if adaptive or stride > 1:
            defaults["save_every"] = _tidy(interval)
        transient = min(max(self._number("trans", 0.0) - self.t0, 0), t_end)
        if skipped := min(math.ceil(transient / interval - 1e-9), rows - 1):
            defaults["discard"] = _tidy(skipped * interval)
        if timed and not noisy:  # XPPAUT stops at every dt, so it steps over no longer pulse.
            defaults["max_step"] = self.dt
        if noisy:
            return defaults | {"dt": self.dt, "method": "euler" if self._method == "e" else "heun"}
        if not adaptive:
            return defaults | {"dt": self.dt, "method": _FIXED_STEP[self._method]}
        for key, name in (("tol", "rtol"), ("atol", "atol")):
            if key in self._settings:
                defaults[name] = max(self._positive(key, 0), 1e-14 if name == "rtol" else 0)
        return defaults | {"method": _ADAPTIVE[self._method]}


def _tidy(value: float) -> float:
    """Without the rounding error of a product: 0.3, not 0.30000000000000004."""
    return float(f"{value:.15g}")
