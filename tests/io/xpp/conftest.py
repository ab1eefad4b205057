import warnings

import pytest

import jaxneuro as jn


@pytest.fixture
def load(tmp_path):
    def load(text, **options):
        (tmp_path / "model.ode").write_bytes(text if isinstance(text, bytes) else text.encode())
        return jn.load_ode(tmp_path / "model.ode", **options)

    return load


@pytest.fixture
def load_quietly(load):
    def quietly(text, **options):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", jn.JaxneuroWarning)
            return load(text, **options)

    return quietly
