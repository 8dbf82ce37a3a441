"""Small books, and direct sums that share no code with the product."""

from pathlib import Path

FORMAT_1 = Path(__file__).parent / "fixtures" / "format-1"

FIRST_AGE = 40
Q = [0.01, 0.02, 0.04, 0.07, 0.11, 0.16, 0.25, 0.4, 0.6, 1.0]
TOP = 'format = 1\ninterest = "5%"\ntable = "small.csv"\n'
ENDOWMENT = '[[product]]\nkind = "endowment"\nages = "40-42"\nterms = [3, 5]\n'


def write_book(folder, text=TOP + ENDOWMENT, rates=Q):
    rows = "".join(f"{age},{q}\n" for age, q in enumerate(rates, FIRST_AGE))
    (folder / "small.csv").write_text("age,qx\n" + rows)
    path = folder / "book.toml"
    path.write_text(text, encoding="utf-8")
    return path


def alive(age, time, rating=1):
    """With deaths uniform in each year."""
    rates = [1 if q == 1 else min(q * rating, 1) for q in Q[age - FIRST_AGE :]] + [1] * 50
    chance = 1 - (time % 1) * rates[int(time)]
    for q in rates[: int(time)]:
        chance *= 1 - q
    return chance


def due(living, years, i=0.05, m=1, start=0):
    return sum(living(k / m) * (1 + i) ** (-k / m) / m for k in range(start * m, years * m))


def cover(living, years, i=0.05):
    return sum((living(k) - living(k + 1)) * (1 + i) ** -(k + 1) for k in range(years))


def endowment(living, years, i=0.05):
    return cover(living, years, i) + living(years) * (1 + i) ** -years


def life(age, rating=1):
    return lambda time: alive(age, time, rating)


def endowment_rate(age, term, i=0.05, rating=1):
    return 1000 * endowment(life(age, rating), term, i) / due(life(age, rating), term, i)
