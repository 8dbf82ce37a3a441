import errno
import os
import signal
import stat
from concurrent.futures import ThreadPoolExecutor

import pytest

from commute.errors import InputError
from commute.spreadsheets.output import all_or_none, guard_text, replacing, unguard_text

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX files")


@pytest.fixture
def old(tmp_path):
    path = tmp_path / "rates.csv"
    path.write_text("old")
    return path


def write(path, text="new", **options):
    with replacing(path, **options) as temporary:
        temporary.write_text(text)


def test_the_old_file_stays_whole_until_the_new_one_is_finished(old):
    with replacing(old) as temporary:
        temporary.write_text("new")
        assert (old.read_text(), temporary.suffix) == ("old", ".csv")
    assert old.read_text() == "new"
    assert list(old.parent.iterdir()) == [old]


def test_an_interrupted_run_leaves_the_old_file_and_no_litter(old):
    with pytest.raises(KeyboardInterrupt), replacing(old) as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert old.read_text() == "old"
    assert list(old.parent.iterdir()) == [old]


def test_files_written_together_appear_together(old):
    with all_or_none():
        write(old)
        write(old.parent / "new.csv")
        assert (old.read_text(), (old.parent / "new.csv").exists()) == ("old", False)
    assert [path.read_text() for path in old.parent.iterdir()] == ["new", "new"]


def test_a_file_can_be_written_from_any_thread(old):
    with ThreadPoolExecutor(1) as pool:
        pool.submit(write, old).result()
    assert old.read_text() == "new"


@pytest.mark.parametrize("handler", [signal.SIG_DFL, signal.SIG_IGN, print])
def test_a_program_keeps_its_own_handling_of_signals(old, handler):
    before = signal.signal(signal.SIGTERM, handler)
    with replacing(old):
        during = signal.getsignal(signal.SIGTERM)
    assert signal.signal(signal.SIGTERM, before) == handler
    assert (during == handler) == (handler != signal.SIG_DFL)


def test_a_full_disk_is_explained(old):
    with pytest.raises(InputError, match=r"rates\.csv: No space left"), replacing(old):
        raise OSError(errno.ENOSPC, "No space left on device")


def test_a_fault_with_another_file_is_not_blamed_on_the_output(old):
    with pytest.raises(FileNotFoundError), replacing(old):
        (old.parent / "absent").read_text()


def test_a_file_locked_by_excel_is_explained(old, monkeypatch):
    def locked(source, target):
        raise PermissionError(errno.EACCES, "Access is denied", str(source), None, str(target))

    monkeypatch.setattr(os, "replace", locked)
    with pytest.raises(InputError, match="open in Excel"):
        write(old)
    assert list(old.parent.iterdir()) == [old]


def test_a_read_only_file_is_not_replaced(old, monkeypatch):
    monkeypatch.setattr(os, "access", lambda *_: False)  # root may write to anything
    with pytest.raises(InputError, match="read-only"):
        write(old)


@pytest.mark.parametrize(
    ("name", "message"), [("absent/out.csv", "there is no folder"), (".", "it is a folder")]
)
def test_a_path_that_cannot_be_a_file_is_refused(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        write(tmp_path / name)


@pytest.mark.parametrize("path", [None, 3, "", "a\0b"])
def test_what_is_no_path_is_refused(path):
    with pytest.raises(InputError, match="path of a file"):
        write(path)


def test_an_input_is_not_overwritten_under_another_spelling(old, monkeypatch):
    monkeypatch.chdir(old.parent)
    with pytest.raises(InputError, match="one of the inputs"):
        write("rates.csv", inputs=["sult", None, old])
    assert old.read_text() == "old"


@posix_only
def test_a_new_file_has_normal_permissions_and_an_old_one_keeps_its_own(old):
    write(old.parent / "new.csv")
    assert (old.parent / "new.csv").stat().st_mode == old.stat().st_mode
    old.chmod(0o600)
    write(old)
    assert stat.S_IMODE(old.stat().st_mode) == 0o600


@posix_only
def test_a_link_is_written_through(old):
    link = old.parent / "link.csv"
    link.symlink_to(old)
    write(link)
    assert link.is_symlink()
    assert old.read_text() == "new"


@posix_only
def test_a_pipe_is_not_replaced_by_a_file(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match="no ordinary file"):
        write(tmp_path / "pipe")


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =1", "\tx", "'=1"])
def test_a_would_be_formula_is_guarded_and_can_be_recovered(text):
    assert guard_text(text) == f"'{text}"
    assert unguard_text(guard_text(text)) == text


@pytest.mark.parametrize("text", ["", "-", "-1.5e-3", "+4%", "-1,5", "a=b", "'t Hooft"])
def test_numbers_and_ordinary_text_are_left_alone(text):
    assert guard_text(text) == unguard_text(text) == text
