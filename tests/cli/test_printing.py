import sys

from commute.cli.printing import print_table

COLUMNS = {"age": ["40"], "D": ["123456789.12"], "N": ["987654321.98"], "M": ["1.5"]}


def test_a_narrow_terminal_gets_the_table_in_parts_each_with_the_ages(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "10")
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    print_table(COLUMNS)
    parts = [part.splitlines()[-1].split() for part in capsys.readouterr().out.split("\n\n")]
    assert parts == [["40", "123456789.12"], ["40", "987654321.98"], ["40", "1.5"]]


def test_a_pipe_gets_whole_lines_whatever_the_width(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "10")
    print_table(COLUMNS)
    assert capsys.readouterr().out.splitlines()[2] == " 40  123456789.12  987654321.98  1.5"
