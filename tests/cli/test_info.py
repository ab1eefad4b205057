import re

import jax

import jaxneuro as jn
from jaxneuro.cli import main


def report(capsys):
    assert main(["info"]) == 0
    return dict(re.split(" {2,}", line) for line in capsys.readouterr().out.splitlines())


def test_it_reports_devices_precision_and_versions(capsys):
    lines = report(capsys)
    assert lines["precision"] == "float64"
    assert (lines["jaxneuro"], lines["jax"]) == (jn.__version__, jax.__version__)
    assert sum(name.startswith("device ") for name in lines) == jax.local_device_count()
    with jax.enable_x64(False):
        assert report(capsys)["precision"].startswith("float32")
