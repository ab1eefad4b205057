import ast
import inspect
import re

import jaxneuro as jn
from jaxneuro.models.catalog import CATALOG
from tools.gallery import DURATIONS, IMAGES, PAGE, blocks

TEXT = PAGE.read_text(encoding="utf-8")


def test_every_built_in_model_is_shown_under_both_names():
    rows = re.findall(r"(?m)^\| `models\.(\w+)`<br>`([\w-]+)`.*gallery/([\w-]+)\.png", TEXT)
    assert sorted(rows) == sorted((each.__name__, name, name) for name, each in CATALOG.items())
    assert set(DURATIONS) == set(CATALOG)


def test_every_plot_is_shown_after_the_call_that_draws_it():
    shown = {image: code.splitlines()[-1].partition("(")[0] for code, image in blocks() if image}
    assert shown == {f"{name}.png": f"jn.plot.{name}" for name in jn.plot.__all__}


def test_the_calls_fit_their_functions():
    """The page takes too long to run here."""
    tree = ast.parse("\n".join(code for code, _ in blocks()))
    calls = [node for node in ast.walk(tree) if isinstance(node, ast.Call)]
    checked = 0
    for call in calls:
        path = ast.unparse(call.func).removeprefix("jn.")
        if re.fullmatch(r"(jn|models|records)[\w.]+", ast.unparse(call.func)):
            function = jn
            for name in path.split("."):
                function = getattr(function, name)
            inspect.signature(function).bind(*call.args, **{k.arg: 0 for k in call.keywords})
            checked += 1
    assert checked > len(jn.plot.__all__)


def test_the_images_are_those_of_the_page_and_stay_small():
    files = list(IMAGES.iterdir())
    assert {each.name for each in files} == set(re.findall(r"images/gallery/([\w.-]+)", TEXT))
    assert sum(each.stat().st_size for each in files) < 2**20
