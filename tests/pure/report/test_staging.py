"""Files that take their places together or not at all, with no QGIS."""

import os
import shutil
from itertools import count
from zipfile import ZipFile

import pytest

from plantation_lattice.core.errors import InputError
from plantation_lattice.report.staging import Staging


def texts(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def write(staging, folder):
    for name in ("a.txt", "b.txt", "c.txt"):
        staging.draft(folder / name).write_text("new")
    staging.place()


def test_a_failure_after_placing_puts_all_back(tmp_path):
    (tmp_path / "b.txt").write_text("old")
    with pytest.raises(KeyError), Staging() as staging:
        write(staging, tmp_path)
        assert (tmp_path / "b.txt").read_text() == "new"
        raise KeyError
    assert texts(tmp_path) == {"b.txt": "old"}


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such permissions, and links need a privilege")
def test_a_link_and_permissions_are_kept(tmp_path):
    (tmp_path / "real.txt").write_text("old")
    (tmp_path / "real.txt").chmod(0o640)
    (tmp_path / "a.txt").symlink_to("real.txt")
    with Staging() as staging:
        write(staging, tmp_path)
    assert texts(tmp_path) == dict.fromkeys(["a.txt", "b.txt", "c.txt", "real.txt"], "new")
    assert (tmp_path / "real.txt").stat().st_mode & 0o777 == 0o640


def hold_open(monkeypatch, held):
    """Refuse to move the files that are ``held``, as Windows refuses those that are open."""
    move = os.replace

    def replace(source, target):
        if held(source):
            raise PermissionError(13, "The file is being used by another process")
        move(source, target)

    monkeypatch.setattr(os, "replace", replace)
    monkeypatch.setattr("time.sleep", lambda _: None)


def test_a_file_that_is_held_for_a_moment_is_replaced_and_no_draft_stays(tmp_path, monkeypatch):
    (tmp_path / "a.txt").write_text("old")
    tries, remove = count(1), shutil.rmtree

    def rmtree(folder, ignore_errors=False):
        if next(tries) % 3 == 0:
            remove(folder)
        elif not ignore_errors:
            raise PermissionError(13, "The file is being used by another process")

    hold_open(monkeypatch, lambda _: next(tries) % 3)
    monkeypatch.setattr(shutil, "rmtree", rmtree)
    with Staging() as staging:
        write(staging, tmp_path)
    assert texts(tmp_path) == dict.fromkeys(["a.txt", "b.txt", "c.txt"], "new")


def test_a_trial_of_a_replacement_changes_nothing(tmp_path, monkeypatch):
    for name in ("a.shp", "a.dbf"):
        (tmp_path / name).write_text("old")
    assert Staging.can_replace(tmp_path / "a.shp")
    hold_open(monkeypatch, lambda path: path.name == "a.dbf")
    assert not Staging.can_replace(tmp_path / "a.shp")
    assert texts(tmp_path) == {"a.shp": "old", "a.dbf": "old"}


def test_a_project_that_was_cut_short_before_it_was_zipped_is_refused(tmp_path):
    with pytest.raises(InputError, match="could not be written in full"), Staging() as staging:
        with ZipFile(staging.draft(tmp_path / "a.qgz"), "w") as archive:
            archive.writestr("a.qgs", "<!DOCTYPE qgis><qgis><title></title>")
        staging.place()
    assert not texts(tmp_path)


def test_a_file_that_is_held_open_is_named_and_nothing_changes(tmp_path, monkeypatch):
    for name in ("a.txt", "c.txt"):
        (tmp_path / name).write_text("old")
    hold_open(monkeypatch, lambda path: path == tmp_path / "c.txt")
    with pytest.raises(InputError, match=r"c.txt cannot be written \(The file is being used"), Staging() as staging:
        write(staging, tmp_path)
    assert texts(tmp_path) == {"a.txt": "old", "c.txt": "old"}


def test_a_file_that_cannot_be_put_back_is_kept_and_named(tmp_path, monkeypatch):
    (tmp_path / "a.txt").write_text("old")
    hold_open(monkeypatch, lambda path: path.parent.name == "old")
    with pytest.raises(InputError, match="not all files could be put back") as error, Staging() as staging:
        write(staging, tmp_path)
        raise KeyError
    [kept] = tmp_path.glob("*/old/a.txt")
    assert kept.read_text() == "old"
    assert str(kept) in str(error.value)
