"""One writer at a time, on file systems whose `flock` is missing or binds one host only."""

import errno
import json
import os
import subprocess
import sys

import pytest
from xarray.testing import assert_equal

import jaxneuro as jn
from jaxneuro.io.stores import lock
from tests.sweeps.toy import Toy, interrupt

fcntl = pytest.importorskip("fcntl")


@pytest.fixture(params=[errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, None], autouse=True)
def without_flock(request, monkeypatch):
    def flock(*_):
        if request.param:  # Otherwise it succeeds for everyone, as for writers on two hosts.
            raise OSError(request.param, os.strerror(request.param))

    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setattr(lock, "_TOUCH_SECONDS", 0.02)


def test_a_second_writer_on_another_host_is_refused(tmp_path, monkeypatch):
    def write_too(_):
        monkeypatch.setattr("socket.gethostname", lambda: "second")
        with pytest.raises(jn.InputError, match="another run on first is writing"):
            Toy().execute(tmp_path)

    monkeypatch.setattr("socket.gethostname", lambda: "first")
    assert_equal(Toy(before=write_too).execute(tmp_path, workers=1), Toy().expected())
    assert not (tmp_path / "_jaxneuro/writer").exists()


@pytest.mark.parametrize("host", ["this", "another", "unknown"])
def test_a_killed_run_is_resumed(tmp_path, monkeypatch, host):
    with monkeypatch.context() as patch:
        patch.setattr(lock.Lease, "give_up", lambda lease: lease._over.set())
        interrupt(tmp_path)
    lease = tmp_path / "_jaxneuro/writer"
    with subprocess.Popen([sys.executable, "-S", "-c", ""]) as ended:
        left = json.loads(lease.read_text()) | {"pid": ended.pid}
    texts = {"this": json.dumps(left), "another": json.dumps(left | {"host": "?"}), "unknown": ""}
    lease.write_text(texts[host])
    monkeypatch.setattr(lock, "_SILENT_SECONDS", 1e9 if host == "this" else 0.1)
    toy = Toy()
    assert_equal(toy.execute(tmp_path), toy.expected())
    assert len(toy.tiles) == 1


def test_a_writer_that_was_replaced_writes_no_more(tmp_path):
    def take_over(members):
        if members[0] == 4:
            (tmp_path / "_jaxneuro/writer").write_text('{"run": "another"}')

    with pytest.raises(jn.InputError, match="another run is writing"):
        Toy(before=take_over).execute(tmp_path, workers=1)
    assert len(list(tmp_path.glob("status/c/*/*"))) == 1
    assert (tmp_path / "_jaxneuro/writer").exists()
