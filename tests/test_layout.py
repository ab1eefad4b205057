"""The rules of the package's layout that no linter checks."""

import ast
import importlib
import pkgutil
from pathlib import Path

import pytest

import jaxneuro as jn
from jaxneuro.models.catalog import CATALOG
from tools.surface import MODULES

PACKAGE = Path(jn.__file__).parent
SOURCES = sorted(PACKAGE.rglob("*.py"))


def is_private(name):
    return name.startswith("_") and not name.startswith("__")


def test_no_file_or_folder_has_an_underscore():
    parts = {part for file in SOURCES for part in file.relative_to(PACKAGE).parts}
    assert not list(filter(is_private, parts))


def test_a_name_with_an_underscore_stays_in_its_file():
    imported = [
        f"{file.name}: {alias.name}"
        for file in SOURCES
        for node in ast.walk(ast.parse(file.read_bytes()))
        if isinstance(node, ast.ImportFrom)
        for alias in node.names
        if is_private(alias.name)
    ]
    assert not imported


@pytest.mark.parametrize("suffix", [each for each in MODULES if each != ".records"])
def test_no_file_hides_a_public_name(suffix):
    """Importing `plot/raster.py` would put that module in the place of `plot.raster`."""
    package = importlib.import_module(f"jaxneuro{suffix}")
    files = {each.name for each in pkgutil.iter_modules(package.__path__)}
    assert files & set(package.__all__) <= {each[1:] for each in MODULES if not suffix}


def test_each_folder_of_tests_mirrors_one_of_the_package():
    tests = Path(__file__).parent
    folders = {file.parent.relative_to(tests) for file in tests.rglob("test_*.py")}
    assert {str(each) for each in folders if not (PACKAGE / each).is_dir()} == {
        "crossing",
        "experiments",
    }


def test_the_released_command_names_of_models_stay():
    released = (
        "adex bursting-morris-lecar fitzhugh-nagumo half-centre hodgkin-huxley izhikevich kuramoto "
        "langevin-bursting-morris-lecar langevin-morris-lecar lif middleton-cell morris-lecar "
        "noisy-morris-lecar noisy-stuart-landau phase-oscillator plastic-pair potassium-lif qif "
        "stuart-landau van-der-pol wang-buzsaki wilson zirkle-cell"
    )
    assert set(released.split()) <= set(CATALOG)
