"""What each release promised. `tools.record_release` wrote the records, and they never change."""

import json

import numpy as np
import pytest

from tools import seeded
from tools.promises import broken, described, promises
from tools.record_release import RELEASES, record

COMMITS = ["5a97bbe"]


def recorded(commit, name):
    return json.loads((RELEASES / commit / f"{name}.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("commit", COMMITS)
def test_nothing_that_was_released_is_gone(commit):
    assert list(broken(recorded(commit, "surface"), promises())) == []


@pytest.mark.filterwarnings("ignore:fit stopped short")
@pytest.mark.usefixtures("unoptimised")
@pytest.mark.parametrize(
    ("commit", "case"), [(each, case) for each in COMMITS for case in recorded(each, "seeded")]
)
def test_a_seed_gives_the_released_noise(commit, case):
    # Normal draws are made in float32, and the compiler may round them another way.
    expected = recorded(commit, "seeded")[case]
    np.testing.assert_allclose(seeded.values(case), expected, rtol=0, atol=1e-5)


def test_every_record_is_checked_and_none_is_overwritten():
    assert sorted(folder.name for folder in RELEASES.iterdir() if folder.is_dir()) == sorted(
        COMMITS
    )
    with pytest.raises(SystemExit, match="never changes"):
        record(COMMITS[0])


@pytest.mark.parametrize(
    ("later", "works"),
    [
        (lambda x, /, b, c=1, *, d=2, **more: 0, True),
        (lambda a, b=0, c=1, d=2, e=3, *, f=4, **more: 0, True),
        (lambda a, /, b, *, d=2, **more: 0, False),
        (lambda a, /, b, e=0, c=1, *, d=2, **more: 0, False),
        (lambda a, /, b, *, c=1, d=2, **more: 0, False),
        (lambda a, b, /, c=1, *, d=2, **more: 0, False),
        (lambda a, /, b, c, *, d=2, **more: 0, False),
        (lambda a, /, b, c=1, *, d=3, **more: 0, False),
        (lambda a, /, b, c=1, *, d=2, e, **more: 0, False),
        (lambda a, /, b, c=1, *, d=2: 0, False),
        (None, False),
    ],
)
def test_only_additions_to_a_signature_pass(later, works):
    released = described("f", lambda a, /, b, c=1, *, d=2, **more: 0)
    assert (not list(broken(released, described("f", later)))) == works


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("jaxneuro sweep --zip", None),
        ("jaxneuro.Result.final_state", None),
        ("jaxneuro sweep", {"required": ["MODEL", "--dt"]}),
        ("jaxneuro sweep --over", {"repeats": False}),
        ("jaxneuro sweep --dtype", {"choices": ["float64"]}),
        ("jaxneuro sweep --seed", {"default": "1"}),
        ("jaxneuro.Status.DIVERGED", {"value": 3}),
        ("jaxneuro.InputError", {"bases": ["JaxneuroError"]}),
    ],
)
def test_a_lost_or_changed_promise_is_named(name, change):
    released = recorded(COMMITS[0], "surface")
    later = {key: each for key, each in released.items() if key != name}
    [fault] = broken(released, later | ({name: released[name] | change} if change else {}))
    assert fault.startswith(name)
