"""Files that replace others together, in a process that dies at any step."""

import itertools
import os

import pytest

from gpumva.io.atomic import replacing, replacing_together

OLD, NEW = {"result": "old", "model": "old", "report": "old"}, {"result": "new", "picks": "new", "report": "new"}


class Killed(BaseException):
    pass


def texts(folder):
    return {path.name: path.read_text() for path in folder.glob("*") if path.is_file()}


def write(folder, files):
    for name, text in files.items():
        (folder / name).write_text(text)


def replace_all(folder, aside=None):
    with replacing_together(folder, ["result", "model", "picks", "report"], aside) as staging:
        write(staging, NEW)


def dies_within(steps, monkeypatch, folder, aside):
    left = itertools.count(steps, -1)

    def mortal(call):
        def step(*args, **options):
            if next(left) <= 0:
                raise Killed
            return call(*args, **options)

        return step

    with monkeypatch.context() as patch:
        for name in ("rename", "replace", "unlink", "mkdir", "rmdir"):
            patch.setattr(os, name, mortal(getattr(os, name)))
        try:
            replace_all(folder, aside)
        except Killed:
            return True
    return False


@pytest.mark.parametrize("keeps", [False, True])
def test_old_and_new_never_stand_together(tmp_path, monkeypatch, keeps):
    for steps in itertools.count():
        (folder := tmp_path / str(steps)).mkdir()
        write(folder, OLD)
        died = dies_within(steps, monkeypatch, folder, folder / "aside" if keeps else None)
        found = texts(folder)
        assert len(set(found.values())) <= 1 and ("report" not in found or found in (OLD, NEW))
        if keeps:
            assert (found | texts(folder / "aside")).items() >= OLD.items()
        else:
            assert "result" in found
        if not died:
            break
        replace_all(folder)
        assert texts(folder) == NEW and not list(folder.glob(".*"))
    assert steps > 6 and found == NEW


def test_nothing_is_written_through_a_link_that_was_left_behind(tmp_path):
    write(tmp_path, {"data": "precious"})
    (tmp_path / ".partial.result").symlink_to("data")
    with replacing(tmp_path / "result") as partial:
        partial.write_text("new")
    assert texts(tmp_path) == {"data": "precious", "result": "new"}
