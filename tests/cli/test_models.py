import inspect
import re

import pytest

from jaxneuro.cli import main
from jaxneuro.cli.descriptions import description
from jaxneuro.cli.formulas import plain_text
from jaxneuro.models.catalog import CATALOG


@pytest.fixture(autouse=True)
def no_cache_in_home(monkeypatch):
    monkeypatch.setattr("jaxneuro.cli.loading.cache_compilations", lambda: None)


def rows(text):
    return [re.split(r"\s{2,}", line.strip()) for line in text.splitlines()]


def test_list_names_and_summarises_every_model(capsys):
    assert main(["models"]) == 0
    listed = dict(row for row in rows(capsys.readouterr().out) if len(row) == 2)
    assert list(listed) == sorted(CATALOG)
    assert listed["hodgkin-huxley"].startswith("The squid giant axon")


@pytest.mark.parametrize(
    ("name", "expected", "source"),
    [
        ("morris-lecar", [["v", "-60", "mV"], ["g_K", "8", "mS/cm^2"]], "Morris and Lecar (1981)"),
        ("potassium-lif", [["summing", "false", "-"], ["kernel", "exponential", "-"]], "(2011)"),
        ("half-centre", [["reversal", "-100", "mV"], ["v", "-60,-20", "mV"]], "Dave (2020)"),
    ],
)
def test_description_has_units_defaults_and_source(capsys, name, expected, source):
    assert main(["models", name]) == 0
    text = capsys.readouterr().out
    assert source in text
    assert all(row in [each[:3] for each in rows(text)] for row in expected)


@pytest.mark.parametrize("name", CATALOG)
def test_every_parameter_is_explained_in_plain_text(name):
    text = description(name)
    assert not re.search(r"[$\\{}&]|>>>|Args:", text)
    assert max(map(len, text.splitlines())) <= 100
    table = rows(text[text.index("  Parameter  ") :])
    meanings = {row[0]: row[3] for row in table[1:] if len(row) == 4}
    assert set(meanings) == set(inspect.signature(CATALOG[name]).parameters)
    # A unit is left in a meaning only if the docstring and the model disagree on it.
    assert not re.search(r"\([\w /]*(mV|ms|cm²|pA|pF|nS)[\w/]*\)\.", str(table))


@pytest.mark.parametrize(
    ("latex", "expected"),
    [
        (r"$\frac{a + b}{2 c}$", "(a + b) / (2 c)"),
        (r"$\frac{K}{n} x - \frac{1}{2}$", "(K / n) x - 1 / 2"),
        (r"$\frac{1}{1 + e^{-v / k}}$", "1 / (1 + exp(-v / k))"),
        (r"$m_\infty^3 \sqrt{2 D} x^{a + 1}$", "m_inf^3 sqrt(2 D) x^(a + 1)"),
        (r"$\hat{x} \frac{a$", "hat(x) a / ()"),
        ("from $5 to $10", "from $5 to $10"),
        (
            "$$\n\\begin{aligned}\nC \\frac{dv}{dt} &= I \\\\\nv &\\to 0\n\\end{aligned}\n$$",
            "   C dv/dt = I\n         v -> 0",
        ),
    ],
)
def test_a_formula_keeps_its_meaning_in_a_terminal(latex, expected):
    assert plain_text(latex) == expected


def test_a_users_model_is_described_too(capsys, tmp_path):
    script = tmp_path / "decay.py"
    script.write_text(
        "import jax.numpy as jnp, jaxneuro as jn\n"
        "class Decay(jn.Model):\n"
        "    variables = ('x',)\n"
        "    rate: float = 0.25\n"
        "    def drift(self, t, y): return -self.rate * y\n"
        "    def initial_state(self): return jnp.array([3.0])\n"
    )
    assert main(["models", f"{script}:Decay"]) == 0
    text = capsys.readouterr().out
    assert ["x", "3", "-"] in rows(text)
    assert ["rate", "0.25", "-"] in rows(text)
    assert "A dynamical system" not in text


def test_misspelt_name_gets_a_suggestion(capsys):
    assert main(["models", "moris-lecar"]) == 2
    assert "did you mean 'morris-lecar'" in capsys.readouterr().err
