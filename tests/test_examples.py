"""The docstrings are complete, and their examples are right."""

import ast
import doctest
import inspect
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from matplotlib import pyplot

import jaxneuro as jn
from tools.docstrings import entries, sections
from tools.surface import arguments, attributes, public_names

PACKAGE = Path(jn.__file__).parent
# The names that docs/api.md tells readers to import.
ASSUMED = {"np": np, "jax": jax, "jnp": jnp, "jn": jn}
ASSUMED |= {name: getattr(jn, name) for name in ("measures", "models", "records")}


def examples():
    """Read from the source, since doctest overlooks functions that a decorator has replaced."""
    for file in sorted(PACKAGE.rglob("*.py")):
        source = file.read_text(encoding="utf-8")
        for node in ast.walk(ast.parse(source)) if ">>>" in source else ():
            if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
                text = ast.get_docstring(node) or ""
                if ">>>" in text:
                    name = f"{file.relative_to(PACKAGE)}:{getattr(node, 'name', 'module')}"
                    yield pytest.param(text, name, file, node.body[0].lineno - 1, id=name)


@pytest.mark.manual
@pytest.mark.parametrize(("text", "name", "file", "line"), list(examples()))
def test_the_example_prints_what_it_says(text, name, file, line, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    known = ASSUMED | {"__name__": "__main__"}
    example = doctest.DocTestParser().get_doctest(text, known, name, str(file), line)
    runner = doctest.DocTestRunner(
        verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    )
    report = []
    failed, attempted = runner.run(example, out=report.append)
    pyplot.close("all")
    assert not failed, "".join(report)
    assert attempted and "+SKIP" not in text


def called_by_users():
    for module, name, found in public_names():
        # A run builds each step, and hands it to the record.
        if arguments(found) is not None and found is not jn.records.Step:
            yield f"{module}.{name}", found


def argument_names(function):
    listed = (each.partition("=")[0].lstrip("*") for each in arguments(function) or ())
    return {name for name in listed if name and not name.startswith("_")}


def documented(function):
    found = sections(inspect.cleandoc(function.__doc__ or ""))
    return {
        name.lstrip("*")
        for title in found.keys() & {"Args", "Attributes"}
        for names, text in entries(found[title])
        for name in names
        if text
    }


def test_all_that_users_call_has_an_example():
    bases = [(base.__name__, base) for base in (jn.Model, jn.Stimulus, jn.Synapse)]
    lacking = [
        name
        for name, found in [*called_by_users(), *bases]
        if ">>>" not in sections(inspect.cleandoc(found.__doc__ or "")).get("Examples", "")
    ]
    assert not lacking


def test_every_argument_is_documented():
    lacking = {name: argument_names(f) - documented(f) for name, f in called_by_users()}
    assert not {name: missing for name, missing in lacking.items() if missing}


def test_no_docstring_lists_an_argument_that_is_gone():
    stale = {
        name: documented(found) - argument_names(found)
        for name, found in called_by_users()
        if not inspect.isclass(found) and "**" not in "".join(arguments(found))
    }
    assert not {name: extra for name, extra in stale.items() if extra}


def test_every_result_names_its_fields():
    lacking = [
        f"{name}.{field}"
        for _, name, found in public_names()
        if inspect.isclass(found) and arguments(found) is None and found is not jn.Status
        for field in attributes(found)
        if field not in documented(found) and f"`{field}`" not in found.__doc__
    ]
    assert not lacking


def test_every_public_name_has_a_docstring():
    assert not [f"{module}.{name}" for module, name, found in public_names() if not found.__doc__]
