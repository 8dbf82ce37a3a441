"""The valuation as a workbook: a summary, cash flows, sensitivities, the policies and the basis."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import pandas as pd

from commute.books.wording import Fact, capital
from commute.portfolio.running_totals import COUNTS, ENDED, IN_FORCE, MATURED, PAID_UP, REJECTED
from commute.portfolio.valuation_report import (
    assumptions,
    basis_in_brief,
    bridge_to_reserve,
    in_report,
)
from commute.portfolio.valuer import Valuer
from commute.spreadsheets.house_style import (
    INK,
    Book,
    Exact,
    Sheet,
    decimals,
    set_up_printing,
    writing_workbook,
)
from commute.spreadsheets.output import PathLike
from commute.spreadsheets.write_records import SheetWriter
from commute.version import __version__

_TEXT_WIDTH = 100
_OUTGO = {
    "death_benefits": INK,
    "maturity_benefits": "#8FAADC",
    "annuity_benefits": "#2E9C8F",
    "expenses": "#A6A6A6",
}
_HEADINGS = {
    "policies": "Policies in force",
    "annuity": "Annuities a year",
    "duration": "Modified duration",
}


class ValuationWorkbook:
    """The policies are written as they are valued, and the other sheets by `finish`."""

    def __init__(
        self,
        path: PathLike,
        book: Book,
        valuer: Valuer,
        headers: list[str],
        formats: Mapping[int, str],
    ) -> None:
        self._book, self._valuer, options = book, valuer, valuer.options
        # A sheet's place is fixed when it is made. Without a report, the policies come first.
        wanted = {
            "Summary": options.is_report,
            "Cash flows": options.cash_flows,
            "Sensitivities": options.sensitivities,
        }
        self._sheets = {name: book.sheet(name) for name in wanted if wanted[name]}
        self.policies = SheetWriter(path, book, "Policies", headers, formats)

    def finish(self, notes: Mapping[str, str]) -> None:
        self.policies.close()
        notes = {label: in_report(text) for label, text in notes.items()}
        options, warnings = self._valuer.options, self._valuer.warnings()
        if options.is_report:
            self._summary([("Warning", str(warning)) for warning in warnings], notes)
        if options.cash_flows:
            self._cash_flows()
        if options.sensitivities:
            self._sensitivities()
        totals = self._page("Totals", "Totals by product", 18)
        totals.table(self._valuer.totals.by_product(), in_words=False, places=2)
        basis = self._page("Basis", "Basis", 34)
        basis.sheet.set_column(1, 1, _TEXT_WIDTH)
        basis.facts([*notes.items(), *assumptions(self._valuer)])
        basis.facts([("Warning", str(warning)) for warning in warnings])
        basis.facts([("Written by", f"commute {__version__}")])

    def _page(self, name: str, title: str, first_width: int) -> _Page:
        sheet = self._sheets[name] if name in self._sheets else self._book.sheet(name)
        return _Page(self._book, sheet, title, first_width)

    def _summary(self, warnings: list[Fact], notes: Mapping[str, str]) -> None:
        valuer, options = self._valuer, self._valuer.options
        totals, date = valuer.totals.by_product(), options.defaults.get("valuation_date")
        page = self._page("Summary", (options.book and options.book.title) or "Valuation", 30)
        across = max(len(totals.columns) + len(options.group_by[1:]), 6)
        page.widen(across, totals)
        places = _places(totals)
        facts = [("Valuation date", "Not stated" if date is None else str(date))]
        if options.has_reserves:
            facts.append(("Total reserve", f"{totals['reserve'].iloc[-1]:,.{places}f}"))
        facts.append(("Policy file", notes["Policies"]))
        facts += [("Notes", options.book.notes)] if options.book and options.book.notes else []
        doubts = [fact for fact in notes.items() if fact[0] in {label for label, _ in valuer.notes}]
        page.facts([*facts, *basis_in_brief(valuer), *doubts, *warnings], across)
        page.heading("Totals by product")
        page.table(totals, places=places)
        if (groups := valuer.totals.by_group()) is not None:
            page.heading(f"Totals by {in_report(' and '.join(options.group_by))}")
            page.table(groups, places=places)
        counted = valuer.totals.rows
        rows = {state: counted[state] for state in (IN_FORCE, MATURED, ENDED, REJECTED)}
        rows["total"] = sum(rows.values())
        paid_up = f"{IN_FORCE} ({counted[PAID_UP]:,} {PAID_UP})" if counted[PAID_UP] else IN_FORCE
        frame = pd.DataFrame({"rows": rows}).rename(index={IN_FORCE: paid_up, "total": "rows read"})
        page.heading("Reconciliation of rows")
        page.table(frame.rename_axis("status"))
        if options.cash_flows:
            page.heading("From the cash flows to the reserve")
            page.table(
                bridge_to_reserve(valuer, valuer.flows.frame()["present_value"].sum()),
                places=places,
            )

    def _cash_flows(self) -> None:
        options, flows = self._valuer.options, self._valuer.flows.frame()
        periods = list(range(len(options.group_by), flows.index.nlevels))
        flows = flows.groupby(level=periods).sum()
        if len(periods) > 1:
            part = {2: "H{}", 4: "Q{}", 12: "{:02}"}[options.cash_flows]
            flows.index = pd.Index([f"{y}-{part.format(n)}" for y, n in flows.index], name="period")
        flows = flows[[name for name in flows if name == "present_value" or flows[name].any()]]
        page = self._page("Cash flows", "Expected cash flows", 12)
        page.widen(len(flows.columns), flows.sum().to_frame().T)
        page.line(
            "Undiscounted, but for the present value, which is of the outgo less the premiums."
        )
        top, page.row = page.row, page.row + 21
        total = flows.sum().to_frame("total").T.drop(columns="in_force", errors="ignore")
        page.table(
            pd.concat([flows, total]).rename_axis(str(flows.index.name)), places=_places(total)
        )
        page.sheet.repeat_rows(top + 21)
        if len(flows) and (chart := self._chart(page.sheet.name, flows, top + 21)):
            page.sheet.insert_chart(top, 0, chart, {"description": "Outgo and premiums by period"})

    def _chart(self, sheet: str, flows: pd.DataFrame, header: int) -> Any:
        """The outgo as stacked columns and the premiums as a line, until little is left of them."""
        money = flows[[name for name in flows if name in _OUTGO or name == "premiums"]].sum(axis=1)
        last = header + max(int((money.cumsum() < 0.999 * money.sum()).sum()), 0) + 1

        def series(name: str) -> dict[str, object]:
            at = 1 + list(flows).index(name)
            return {
                "name": _heading(name),
                "categories": [sheet, header + 1, 0, last, 0],
                "values": [sheet, header + 1, at, last, at],
            }

        if not (outgo := [name for name in _OUTGO if name in flows]):
            return None
        chart = self._book.raw.add_chart({"type": "column", "subtype": "stacked"})
        for name in outgo:
            chart.add_series(series(name) | {"fill": {"color": _OUTGO[name]}, "gap": 30})
        if "premiums" in flows:
            line = self._book.raw.add_chart({"type": "line"})
            line.add_series(series("premiums") | {"line": {"color": "#ED7D31", "width": 2}})
            chart.combine(line)
        grid = {"visible": True, "line": {"color": "#E0E0E0"}}
        chart.set_y_axis({"num_format": "#,##0", "major_gridlines": grid, "line": {"none": True}})
        chart.set_x_axis({"interval_unit": 1 + (last - header) // 15, "num_format": "0"})
        chart.set_legend({"position": "bottom"})
        chart.set_title({"none": True})
        chart.set_size({"width": 860, "height": 390})
        return chart

    def _sensitivities(self) -> None:
        found = self._valuer.sensitivities.frame()
        base = found["reserve"].iloc[0]
        shown = found.assign(change_share=found["change"] / abs(base) if base else float("nan"))
        shown = shown[["reserve", "change", "change_share", "duration", "outgo"]]
        page = self._page("Sensitivities", "Sensitivities", 30)
        page.widen(len(shown.columns), shown)
        page.line("Premiums stay as on the base. The duration is that of the outgo, in years.")
        formats = {"change_share": "0.0%", "duration": "0.00"}
        names = {"change_share": "Change, %", "outgo": "Value of outgo"}
        page.table(shown, places=_places(found), formats=formats, names=names, has_total=False)
        if len(bridge := bridge_to_reserve(self._valuer, base, "base scenario")) > 2:
            page.heading("From the base to the reserve")
            page.table(bridge, places=_places(found))


def _largest(frame: pd.DataFrame) -> float:
    return float(frame.abs().fillna(0).to_numpy(float).max(initial=0))


def _places(frame: pd.DataFrame) -> int:
    """Cents only where the totals are small."""
    return 0 if _largest(frame) >= 1e6 else 2


def _heading(name: object) -> str:
    return _HEADINGS.get(str(name)) or capital(str(name).replace("_", " "))


class _Page:
    """A sheet that is written from the top down."""

    def __init__(self, book: Book, sheet: Sheet, title: str, first_width: int) -> None:
        self._book, self.sheet, self.row, self._width = book, sheet, 2, 0
        sheet.hide_gridlines(2)
        sheet.set_column(0, 0, first_width)
        sheet.write(0, 0, title, book.format("title"))
        set_up_printing(sheet, landscape=sheet.name != "Cash flows")

    def widen(self, columns: int, figures: pd.DataFrame) -> None:
        self._width = max(18, len(f"{_largest(figures):,.2f}") + 2)
        self.sheet.set_column(1, columns, self._width)

    def heading(self, text: str) -> None:
        self.sheet.write(self.row + 1, 0, text, self._book.format("heading", font_size=12))
        self.row += 2

    def line(self, text: str) -> None:
        self.sheet.write(self.row - 1, 0, text, self._book.format("note"))
        self.row += 1

    def facts(self, facts: Iterable[Fact], across: int = 1) -> None:
        """Labels, each with a text that runs across so many columns."""
        style = self._book.format("text", text_wrap=True)
        width = _TEXT_WIDTH if across == 1 else across * self._width
        for label, text in facts:
            lines = sum(1 + len(line) // width for line in text.split("\n"))
            self.sheet.set_row(self.row, min(15 * max(lines, 1 + len(label) // 34), 400))
            self.sheet.write(self.row, 0, label, self._book.format("label", text_wrap=True))
            if across > 1:
                self.sheet.merge_range(self.row, 1, self.row, across, "", style)
            self.sheet.write(self.row, 1, text, style)
            self.row += 1

    def table(
        self,
        frame: pd.DataFrame,
        *,
        places: int = 0,
        in_words: bool = True,
        has_total: bool = True,
        formats: Mapping[str, str] | None = None,
        names: Mapping[str, str] | None = None,
    ) -> None:
        """`in_words` puts headings for people in place of the names of columns and products."""
        book, sheet, stubs = self._book, self.sheet, frame.index.nlevels
        if not self._width:
            self.widen(len(frame.columns), frame)
        for at, name in enumerate([*frame.index.names, *frame.columns]):
            heading = (names or {}).get(str(name)) or (_heading(name) if in_words else str(name))
            sheet.write(
                self.row,
                at,
                heading,
                book.format("header", align="left" if at < stubs else "right"),
            )
        numbers = [
            (formats or {}).get(str(name))
            or decimals(0 if column.dtype.kind == "i" else 2 if name in COUNTS else places)
            for name, column in frame.items()
        ]
        is_ours = in_words and frame.index.names[0] in ("product", "status", "scenario", "item")
        for number, (label, *values) in enumerate(frame.itertuples(), 1):
            self.row += 1
            is_total = has_total and number == len(frame)
            style = "total" if is_total else "number"
            labels: Sequence[object] = label if stubs > 1 else [label]
            for at, text in enumerate(labels):
                shown = (
                    _heading(text)
                    if isinstance(text, str) and (is_ours or (is_total and in_words))
                    else text
                )
                sheet.write(self.row, at, shown, book.format(style, align="left"))
            for at, (value, digits) in enumerate(zip(values, numbers, strict=True), stubs):
                if pd.isna(value):
                    sheet.write_blank(self.row, at, None, book.format(style))
                else:
                    sheet.write_number(self.row, at, Exact(value), book.format(style, digits))
        self.row += 1


@contextmanager
def writing_report(
    path: PathLike, valuer: Valuer, headers: list[str], formats: Mapping[int, str]
) -> Iterator[ValuationWorkbook]:
    title = "Valuation" if valuer.options.is_report else "Policies"
    with writing_workbook(path, title=title, streaming=True) as book:
        yield ValuationWorkbook(path, book, valuer, headers, formats)
