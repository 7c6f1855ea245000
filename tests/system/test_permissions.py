"""A file that is saved over stays open to the same people, and to no others on the way."""

import os
import stat
import struct
import sys

import pytest

import bayes_msgarch as bm
from bayes_msgarch.system.files import atomically, write_text

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no modes")


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


@pytest.fixture
def path(tmp_path):
    before = os.umask(0o022)
    (tmp_path / "file").write_text("old")
    yield tmp_path / "file"
    os.umask(before)


@pytest.mark.parametrize("wanted", [0o600, 0o640, 0o666, 0o400], ids=oct)
def test_the_mode_is_kept_and_the_draft_is_private(wanted, path, returns):
    path.chmod(wanted)
    with atomically(path) as draft:
        assert mode(draft) == 0o600
        draft.write_text("new")
    assert (mode(path), path.read_text()) == (wanted, "new")
    bm.MSGARCH(1).fit_ml(returns).save(path)
    assert mode(path) == wanted


def test_a_new_file_follows_the_umask(path):
    os.umask(0o027)
    write_text(path.with_name("new"), "text")
    assert mode(path.with_name("new")) == 0o640


def test_a_link_leads_to_the_mode_of_its_target(path):
    path.chmod(0o600)
    path.with_name("link").symlink_to(path)
    write_text(path.with_name("link"), "new")
    assert (mode(path), path.read_text()) == (0o600, "new")


def test_a_study_that_runs_again_keeps_the_modes(path):
    path.write_text(
        'data.source = "nasdaq"\nmodels.a.kind = "ewma"\nwindows.w.test_size = 20\noutput.plot = []'
    )
    result = bm.run_study(path, path.parent / "out", workers=1) / "results.md"
    result.chmod(0o600)
    first = result.stat().st_ino
    bm.run_study(path, path.parent / "out", workers=1)
    assert (result.stat().st_ino != first, mode(result)) == (True, 0o600)


def test_owner_and_group_are_kept_or_the_group_gains_nothing(path, monkeypatch):
    if os.geteuid() != 0:
        pytest.skip("only root can give a file away")
    os.chown(path, 1234, 5678)
    path.chmod(0o664)
    write_text(path, "new")
    assert (path.stat().st_uid, path.stat().st_gid, mode(path)) == (1234, 5678, 0o664)

    def refuse(*_):
        raise PermissionError

    monkeypatch.setattr(os, "chown", refuse)
    write_text(path, "newer")
    assert mode(path) == 0o644


def test_an_access_list_is_kept(path):
    # The owner and user 1234 may read and write; the group and the others may do nothing.
    entries = [(1, 6, -1), (2, 6, 1234), (4, 0, -1), (16, 6, -1), (32, 0, -1)]
    listed = struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *x) for x in entries)
    try:
        os.setxattr(path, "system.posix_acl_access", listed)
    except (AttributeError, OSError):
        pytest.skip("no access lists here")
    write_text(path, "new")
    assert os.getxattr(path, "system.posix_acl_access") == listed
