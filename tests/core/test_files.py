import errno
import os

import pytest

from jaxinv import InputError
from jaxinv._core.files import replacing, write_files


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir() if path.is_file()}


def test_a_failure_on_the_last_file_replaces_none(tmp_path):
    (tmp_path / "first").write_text("earlier")
    (tmp_path / "last").mkdir()
    with pytest.raises(InputError, match="last: it exists and is not an ordinary file"):
        write_files(tmp_path, {"first": "new", "last": "new"})
    assert contents(tmp_path) == {"first": "earlier"}


def test_a_full_disk_leaves_the_earlier_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    (tmp_path / "plan").write_text("earlier")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="No space left"):
        write_files(tmp_path, {"plan": "new"})
    assert contents(tmp_path) == {"plan": "earlier"}


def test_an_interruption_leaves_no_draft(tmp_path):
    with pytest.raises(KeyboardInterrupt), replacing(tmp_path / "plan") as draft:
        draft.write_text("half")
        raise KeyboardInterrupt
    assert contents(tmp_path) == {}


def test_a_replaced_file_keeps_its_links_and_its_permissions(tmp_path):
    real = tmp_path / "real"
    real.write_text("earlier")
    real.chmod(0o600)
    (tmp_path / "link").symlink_to(real)
    write_files(tmp_path, {"link": "new"})
    assert (tmp_path / "link").is_symlink()
    assert (real.read_text(), real.stat().st_mode & 0o777) == ("new", 0o600)
