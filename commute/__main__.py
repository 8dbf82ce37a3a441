"""`python -m commute` is the command `commute`."""

from commute.cli import main

if __name__ == "__main__":
    main()
