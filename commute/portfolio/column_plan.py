"""Every column of a policy file accounted for: what it is read as, or that it is left unread."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

from commute.contracts.products import ANNUITY, BENEFITS, ENTRY, PRODUCTS
from commute.errors import InputError, Mention, named
from commute.parsing.cell_columns import Column, as_text
from commute.parsing.column_units import (
    TIME,
    UNITS,
    ColumnUnit,
    unit_parser,
    units_for,
    units_in,
    words_of,
)
from commute.parsing.fields import IN_FORCE, PENSION, STATES, fields_of
from commute.parsing.numbers import is_number
from commute.parsing.sexes import sex_by_word
from commute.parsing.spelling import BadValueError, plain, without_currency
from commute.parsing.usual_codes import code_key
from commute.portfolio.header_guesses import few_codes, guess_by_cells, guess_by_header
from commute.portfolio.header_matching import (
    field_in_unit,
    field_of,
    is_near,
    listed,
    near_field,
    other_unit,
    position,
)
from commute.portfolio.run_options import (
    COLUMNS,
    NO_RESERVE,
    RunOptions,
    column_field,
    field_named,
    meaning_of,
)

# These only choose a class, and so are read only if the classes depend on them.
CHOOSERS = ("sex", "second_sex", "smoker")
# What `group_by` may name besides a column.
WORKED_OUT_GROUPS = ("product", "class", "issue_year", "policy_status")
_A_RATE = Mention("interest", "4%", python="Basis(table, 0.04)")
# Files have columns of these names for other purposes too, so a second one is no error.
_TENTATIVE = fields_of(IN_FORCE, PENSION)


class ColumnPlan:
    """What each column is for. `sample` is the first rows, from which only doubts are drawn.

    positions   the column of each field that is read
    units       the units of those that are converted
    codes       the user's own codes, by position
    by          the columns that choose a basis
    others      by name, the columns that a class's `when` or `group_by` names by their header
    unread      the headers of the rest, but for those that the user said to ignore
    doubts      a sentence for each unread column that looks as if it bears on the value

    All that is wrong with the headers is raised in one error.
    """

    def __init__(
        self, options: RunOptions, headers: Sequence[str], sample: Sequence[Column]
    ) -> None:
        self.options, self.headers, self._sample = options, headers, sample
        self.positions: dict[str, int] = {}
        self.units: dict[str, list[ColumnUnit]] = {}
        self.doubts: list[str] = []
        self._errors: list[str] = []
        self._discussed: set[str] = set()
        self._map_columns()
        self.ignored = self._ignored()
        self._find_fields()
        self.codes = {
            at: options.codes[n] for n, at in self.positions.items() if n in options.codes
        }
        self.by, self.others = self._by(), self._others()
        self._drop_unused()
        self._products = self._kinds_in_sample()
        self._require_enough()
        used = {*self.positions.values(), *self.by, *self.others.values()}
        free = [at for at, h in enumerate(headers) if at not in used and h not in self.ignored]
        self.unread = [headers[at] for at in free]
        # A column that only groups the totals may still be one that should change them.
        grouping = {at for name, at in self.others.items() if name not in options.conditions}
        grouping -= {*self.positions.values(), *self.by}
        self._question([*free, *(at for at in grouping if headers[at] not in self.ignored)])
        if self._errors or (self.doubts and options.is_strict):
            raise InputError(in_one_message([*self._errors, *self.doubts]))

    @property
    def given(self) -> set[str]:
        """The fields that have a column or a default."""
        return {*self.positions, *self.options.defaults}

    @contextmanager
    def _noting(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self._errors.append(error.marked)

    def _map_columns(self) -> None:
        for field, typed in self.options.columns.items():
            with self._noting():
                header, unit = typed, self.options.units.get(field)
                if ":" in typed and plain(typed) not in map(plain, self.headers):
                    header, _, unit = typed.rpartition(":")
                at = self.positions[field] = position(
                    header, self.headers, f"The mapping for {field}"
                )
                self.units[field] = self._units(field, self.headers[at], unit)

    def _units(self, name: str, header: str, unit: object) -> list[ColumnUnit]:
        field = column_field(name)
        if unit is not None:
            if not units_for(field):
                raise InputError(f'{name} has no unit, but "{header}" is given one.')
            try:
                return [UNITS[unit_parser(field)(unit)]]
            except BadValueError as error:
                raise InputError(error.about(f"The unit of {name}")) from None
        found = units_in(header, field)
        kinds = [one.measures for one in found]
        if kinds.count(TIME) > 1:
            raise InputError(
                f'The header "{header}" has two units. Say which it is in, as in '
                f"{self._mapping(name, f'{header}:months')}."
            )
        # "Annual pension, paid monthly" is a yearly amount.
        is_yearly = UNITS["yearly"] in found
        return [one for one in found if not (is_yearly and kinds.count(one.measures) > 1)]

    def _ignored(self) -> set[str]:
        ignored = set()
        for header in self.options.ignore:
            # One book serves many files, which need not all have the same spare columns.
            alike = {own for own in self.headers if plain(own) == plain(header)}
            if header in self.headers or self.options.book:
                ignored |= {header} if header in self.headers else alike
                continue
            with self._noting():
                ignored.add(self.headers[position(header, self.headers, str(named("ignore")))])
        return ignored

    def _find_fields(self) -> None:
        found = self.positions
        free = {
            at: header
            for at, header in enumerate(self.headers)
            if at not in found.values() and header not in self.ignored
        }
        # A field's own name comes before its other names.
        for at, header in sorted(free.items(), key=lambda pair: pair[1] not in _TENTATIVE):
            field = field_of(header, self.options.table_fields)
            if field in found and field not in (*self.options.columns, *_TENTATIVE):
                self._discussed.add(header)
                self._errors.append(
                    f'The columns "{self.headers[found[field]]}" and "{header}" both give {field}. '
                    f"Choose one, as in {self._mapping(field, header)}."
                )
            elif field and self._has_use(field):
                found.setdefault(field, at)
        for at, header in free.items():
            field = field_in_unit(header) if at not in found.values() else None
            # Beside a sum assured, a "monthly payment" is more likely the premium.
            if field and field not in found and (field != "payment" or "sum_assured" not in found):
                with self._noting():
                    self.units[field], found[field] = self._units(field, header, None), at

    def _has_use(self, field: str) -> bool:
        """On other tables, a column with the name of such a field is something else."""
        if field == "alive":
            return self.options.has_two_lives
        is_for_states = column_field(field).only_for == STATES
        return not is_for_states or any(table.has_states for table in self.options.tables)

    def _by(self) -> list[int]:
        found = []
        for header in self.options.by:
            with self._noting():
                found.append(self._column(header, str(named("by"))))
        return found

    def _column(self, name: str, purpose: str) -> int:
        """The column with this header, or else that of the field with this name."""
        field = field_named(name)
        if field in self.positions and (
            field in self.options.columns or plain(name) not in map(plain, self.headers)
        ):
            return self.positions[field]
        return position(name, self.headers, purpose)

    def _others(self) -> dict[str, int]:
        found = {}
        for name in self.options.conditions:
            field = field_named(name)
            is_worked_out = field in ("product", "age", "duration", "policy_status") or (
                field == "issue_year"
                and not self.given.isdisjoint(("issue_date", "valuation_date"))
            )
            if field not in self.given and not is_worked_out:
                with self._noting():
                    found[name] = position(name, self.headers, "A class's when")
        for name in self.options.group_by:
            has_header = plain(name) in map(plain, self.headers)
            if plain(name) != "product" and (has_header or name not in WORKED_OUT_GROUPS):
                with self._noting():
                    found[name] = self._column(name, str(named("group_by")))
        return found

    def _drop_unused(self) -> None:
        """Leave unread the sexes and smokers on which no class depends."""
        options = self.options
        used = {field_named(name) for name in options.conditions}
        self.by_sex = next((n for n, at in enumerate(self.by) if options.is_by_sex(n)), None)
        if options.reads_second_sex and ("sex" in used or self.by_sex is not None):
            used.add("second_sex")
        for name in CHOOSERS:
            if name in self.positions and name not in used:
                del self.positions[name]

    def _kinds_in_sample(self) -> set[str]:
        """The kinds of product that the first rows have; all of them if there are no rows."""
        options, at = self.options, self.positions.get("product")
        if at is not None and not len(self._sample[at]):
            return set(PRODUCTS)
        cells = few_codes(self._sample[at]) if at is not None else []
        cells = [self.codes.get(at or 0, {}).get(code_key(cell), cell) for cell in cells]
        kinds = {meaning_of("product", cell) for cell in (*cells, options.defaults.get("product"))}
        kinds |= {one.kind.name for one in options.book.products} if options.book else set()
        return kinds & PRODUCTS.keys()

    def _require_enough(self) -> None:
        options, offer = self.options, self.options.offer
        given = {field.partition(":")[0] for field in (*self.given, *options.columns)}
        dated = "valuation_date" in given
        has_age = {"age", "attained_age"} & given or (
            "birth_date" in given and (dated or "issue_date" in given)
        )
        has_duration = (
            "duration" in given
            or (dated and {"issue_date", "issue_year"} & given)
            or {"age", "attained_age"} <= given
            or "pension" in self._products
        )
        lacking = {
            "product": (
                "product" not in given and not (options.book and len(options.book.products) == 1),
                f"give one for all rows, as in {offer('product', 'endowment')}",
            ),
            "age": (not has_age, "give the columns birth_date and issue_date"),
            "sum_assured": (
                given.isdisjoint(("sum_assured", "payment", ENTRY, *BENEFITS)),
                "give a column for each benefit",
            ),
            "duration": (
                options.has_reserves and not has_duration,
                f"give a column issue_date and {Mention('valuation_date')}; for premiums alone, "
                f"{NO_RESERVE}",
            ),
            "state": (
                options.has_reserves and "state" in options.table_fields and "state" not in given,
                f"give one for all rows, as in {offer('state', 'healthy')}",
            ),
            "interest": (
                options.needs_interest and "interest" not in given,
                f"give a rate, as in {offer('interest', '4%') if options.book else _A_RATE}",
            ),
        }
        among = f" among {listed(self.headers)}"
        for field, (lacks, otherwise) in lacking.items():
            if lacks:
                free = [h for at, h in enumerate(self.headers) if at not in self.positions.values()]
                near = [h for h in free if is_near(h, field)]
                near += [h for h in free if guess_by_header(h) == field]
                self._discussed.update(near[:1])
                advice = self._advice(field, (*near, "HEADER")[0])
                self._errors.append(
                    f"There is no column for {field}{among}. {advice}, or {otherwise}."
                )
                among = ""
        self._check_valuation_date(given)

    def _check_valuation_date(self, given: set[str]) -> None:
        options = self.options
        if "valuation_date" not in options.defaults:
            return
        if "valuation_date" in self.positions:
            self._errors.append(
                "There is a column for valuation_date, and it is given as an option too. Drop the "
                f"option, or add {self._ignoring(self.headers[self.positions['valuation_date']])}."
            )
        uses = {"issue_date", "issue_year", "birth_date", "attained_age", "exit_date"} & given
        if not (uses or options.is_report or "pension" in self._products):
            self._errors.append(
                f"valuation_date needs a column issue_date, but the columns are "
                f"{listed(self.headers)}. Name it, as in {self._mapping('issue_date', 'HEADER')}."
            )

    def _question(self, unread: Sequence[int]) -> None:
        """A column that is nearly a field stops the run. One that may bear on it is a doubt."""
        options, unlisted = self.options, []
        settled = self.positions.keys() | {"alive"} | self._unneeded()
        for at in unread:
            header = self.headers[at]
            if header in self._discussed:
                continue
            if field := near_field(header, settled):
                self._errors.append(self._looks_like(header, field, "would"))
            elif field := self._bears_on_value(at, settled):
                self.doubts.append(self._looks_like(header, field, "may"))
            elif options.book and header in self.unread and not self._is_empty(at):
                unlisted.append(header)
        if unlisted:
            self._errors.append(
                f"The book neither uses nor ignores {listed(unlisted)}. Name each under [columns], "
                f"or add {options.offer('ignore', unlisted)}."
            )

    def _is_empty(self, at: int) -> bool:
        """Whether it is the nameless column that a separator at the end of each line makes."""
        cells = self._sample[at]
        return not self.headers[at].strip() and not "".join(map(str, cells.dropna().tolist()))

    def _bears_on_value(self, at: int, settled: set[str]) -> str | None:
        header = self.headers[at]
        if header in ("net_premium", *self.options.results):
            return None  # The results of an earlier run.
        # Beside a duration in years, one in months may be the rest of it.
        if (field := field_in_unit(header)) and field not in self.options.columns:
            return field
        exact = field_of(header)
        if guess_by_header(header) in settled & {"sum_assured", "payment"} and not exact:
            cells = self._sample[at].iloc[:1000].dropna().tolist()
            if any(is_number(without_currency(as_text(cell))) for cell in cells):
                return "a further amount"
        for field in (exact or guess_by_header(header), guess_by_cells(self._sample[at])):
            # A second status, such as the premium's, may be the one that says "paid up".
            is_second = field == "policy_status" == guess_by_cells(self._sample[at])
            if field and (field not in settled or is_second):
                return field
        return None

    def _unneeded(self) -> set[str]:
        """The fields that would change no result."""
        options, found = self.options, self.positions.keys()
        unneeded = {"age", "duration", "product", "issue_year", "attained_age"}
        unneeded |= {"birth_date"} if "age" in found and not options.is_generational else set()
        unneeded |= set() if options.is_generational else {"birth_year", "second_birth_year"}
        unneeded |= {"issue_date"} if {"age", "duration"} <= found else set()
        if "duration" in found or "valuation_date" in options.defaults:
            unneeded.add("valuation_date")
        if "sum_assured" in found:
            unneeded.add("payment")
        if self.by_sex is not None or not any(sex_by_word(t.name) for t in options.tables):
            unneeded.add("sex")
        unneeded |= {name for name in COLUMNS if name != "alive" and not self._has_use(name)}
        if "pension" not in self._products:
            unneeded.add("married")
        if not options.has_reserves:
            unneeded |= {"premium", "attached_bonus"}
        return unneeded - ({"product"} if "product" not in found else set())

    def _looks_like(self, header: str, field: str, would: str) -> str:
        if field not in COLUMNS:
            return (
                f'The column "{header}" looks like {field}, which is not allowed for. To value '
                f"without it, add {self._ignoring(header)}."
            )
        if field == "deferral" and "income_protection" in self._products:
            field = "waiting"  # In Britain, its "deferred period".
        advice = self._advice(field, header)
        if field == "premium_frequency":
            is_annuity = [PRODUCTS[kind].benefits == (ANNUITY,) for kind in self._products]
            says_premium = any(word.startswith("prem") for word in words_of(header))
            if is_annuity and all(is_annuity) and not says_premium:
                field, advice = "benefit_frequency", self._advice("benefit_frequency", header)
            elif any(is_annuity) and not says_premium:
                advice += (
                    f"; for an annuity's payments, {self._mapping('benefit_frequency', header)}"
                )
        what = "is not read, and" if header.casefold() == field else f"looks like {field}, which"
        return (
            f'The column "{header}" {what} {would} change the results. {advice}. '
            f"If it is something else, add {self._ignoring(header)}."
        )

    def _advice(self, field: str, header: str) -> str:
        """How to have a column read. Naming one in another unit would give wrong values."""
        if field in CHOOSERS:
            return self._advice_on_class(field, header)
        own = column_field(field)
        words = set(words_of(header))
        converts = {word for unit in units_in(header, own) for word in unit.words.split()}
        if holds := other_unit(words - converts, field):
            advice = f'Replace "{header}" with a column {field} that holds {holds}'
            if UNITS["extra_percent"] in units_for(own):
                extra = self._mapping(field, f"{header}:extra_percent")
                advice += f"; or if 50 in it means 50% more, add {extra}"
            return advice
        mapping = self._mapping(field, header)
        if UNITS["percent"] in units_for(own) and ("%" in header or words & {"pct", "percent"}):
            percent = self._mapping(field, f"{header}:percent")
            return f"Name it, as in {mapping}; or if a bare 4 in it is 4%, {percent}"
        if field == "spouse_share" and "pension" not in self._products:
            return f"Name it, as in {mapping}, with the product pension"
        return f"Name it, as in {mapping}"

    def _advice_on_class(self, field: str, header: str) -> str:
        mapping = f"{self._mapping(field, header)} and " * (field_of(header) != field)
        if self.options.book:
            return f"Choose the table by it, with {mapping}a [[class]] for each, as in " + (
                'when = { smoker = "yes" }' if field == "smoker" else 'when = { sex = "F" }'
            )
        if field == "second_sex":
            return f"Have it read, with {mapping}{Mention('by', 'sex')} and no second table"
        return f"Choose the table by it, with {Mention('by', header)}"

    def _mapping(self, field: str, header: str) -> str:
        return self.options.offer("columns", {field: header})

    def _ignoring(self, header: str) -> str:
        return self.options.offer("ignore", [header])

    def uses(self) -> Mapping[str, str]:
        """What each column that is read is used for, by its header."""
        found = {self.headers[at]: "the class" for at in (*self.others.values(), *self.by)}
        for name, at in self.others.items():
            if name not in self.options.conditions and at not in self.by:
                found[self.headers[at]] = "the totals"
        for name, at in self.positions.items():
            units = " and ".join(unit.name for unit in self.units.get(name, ()))
            found[self.headers[at]] = f"{name} in {units}" if units else name
        return found


def in_one_message(doubts: Sequence[str]) -> str:
    if len(doubts) == 1:
        return doubts[0]
    return "\n  ".join([f"There are {len(doubts)} things to settle about the columns:", *doubts])
