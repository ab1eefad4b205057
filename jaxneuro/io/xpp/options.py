"""The `@` options, as defaults for a run."""

import math
from collections.abc import Iterable

from .settings import Setting, leading_number
from .source import Line, Source, quoted

# XPPAUT knows a method by its first character.
_FIXED_STEP = {"e": "euler", "m": "heun", "r": "rk4", "a": "rk4", "y": "rk4", "b": "implicit_euler"}
_ADAPTIVE = {"q": "dopri5", "5": "dopri5", "8": "dopri8"} | dict.fromkeys("gsc2", "rodas5")
_MAP = "d"
_METHODS_BY_NUMBER = "demragvbqsc582y"
# The lines of an option file that bear on the numbers.
_OPTION_ROWS = {
    7: "nout",
    9: "meth",
    12: "total",
    13: "dt",
    14: "t0",
    15: "trans",
    19: "tol",
    20: "delay",
}

# It knows an option by how it starts. The first that fits counts.
_PREFIXES = (
    *("dtmin", "dtmax", "dt", "total", "t0", "trans", "meth", "njmp", "nout", "tol", "atol"),
    *("autoeval", "dll_", "fold", "tor_per", "poimap", "delay", "seed"),
)


class Options:
    """The options that bear on the numbers. Those for windows, plots and AUTO are left out."""

    def __init__(self, settings: Iterable[Setting], *, is_map: bool = False) -> None:
        self._settings: dict[str, Setting] = {}
        self.folds: list[Setting] = []
        for setting in settings:
            if key := next((p for p in _PREFIXES if setting.name.startswith(p)), None):
                self._settings["nout" if key == "njmp" else key] = setting
            if key == "fold":
                self.folds.append(setting)
        if library := self._settings.get("dll_"):
            raise library.line.unsupported("compiled libraries")
        if section := self._settings.get("poimap"):
            section.line.note("poimap is not applied: a run gives the whole trajectory")
        self._method = _MAP if is_map else self._read_method()
        self.is_map = self._method == _MAP
        self.t0 = self._number("t0", 0.0)
        self.dt = 1.0 if self.is_map else self._positive("dt", 0.05)
        self.tables_follow_parameters = self._number("autoeval", 1) != 0

    def _read_method(self) -> str:
        if "meth" not in self._settings:
            return "r"
        _, text, line = self._settings["meth"]
        if text[0] == "v":
            raise line.unsupported("integral equations")
        if text[0] not in (_MAP, *_FIXED_STEP, *_ADAPTIVE):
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
    def circle(self) -> float:
        """The length of the circle that the folded variables lie on."""
        return self._positive("tor_per", 2 * math.pi)

    @property
    def seed(self) -> int | None:
        seed = self._number("seed", -1)
        return int(seed) if seed >= 0 else None

    def fix_the_step(self) -> None:
        """For a model that draws numbers at every step."""
        if self._method in _ADAPTIVE or self._method in "ayb":
            self._settings["meth"].line.note(
                "this method cannot follow numbers that are drawn at every step, so Runge-Kutta is "
                "used with the file's dt; check that dt is short enough"
            )
            self._method = "r"

    @property
    def calculus(self) -> str:
        """XPPAUT holds the noise through a step, so only Euler's method gives the Itô solution."""
        return "ito" if self._method == "e" else "stratonovich"

    def run_defaults(self, noisy: bool, timed: bool) -> dict[str, float | str]:
        """Arguments for `simulate` that put its samples where XPPAUT writes its rows."""
        adaptive = self._method in _ADAPTIVE
        stride = 1 if adaptive else max(1, int(self._positive("nout", 1)))
        spare = 0 if self.is_map else 0.1
        steps = max(1, math.floor(self._positive("total", 20.0) / self.dt + spare))
        rows, interval = math.ceil(steps / stride), stride * self.dt
        t_end = _tidy(rows * interval)
        defaults: dict[str, float | str] = {"t_end": t_end}
        if adaptive or stride > 1:
            defaults["save_every"] = _tidy(interval)
        transient = min(max(self._number("trans", 0.0) - self.t0, 0), t_end)
        if skipped := min(math.ceil(transient / interval - 1e-9), rows - 1):
            defaults["discard"] = _tidy(skipped * interval)
        if self.is_map:
            return defaults | {"dt": self.dt, "method": "euler"}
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


def options_in_file(name: str, line: Line, source: Source) -> list[Setting]:
    """Those of an `option` statement's file, which has one at the start of each line."""
    if not source.has_neighbour(name, line):
        line.note(f"the option file {quoted(name)} is missing, so it is ignored, as in XPPAUT")
        return []
    rows = enumerate(source.table_text(name, line).splitlines())
    words = {
        _OPTION_ROWS[n]: row.split()[0] for n, row in rows if n in _OPTION_ROWS and row.split()
    }
    if "meth" in words:
        number = int(leading_number(Setting("meth", words["meth"], line)))
        words["meth"] = _METHODS_BY_NUMBER[number] if 0 <= number < len(_METHODS_BY_NUMBER) else "?"
    return [Setting(key, word, line) for key, word in words.items()]


def _tidy(value: float) -> float:
    """Without the rounding error of a product: 0.3, not 0.30000000000000004."""
    return float(f"{value:.15g}")
