"""Which unit a column is in. Its heading decides, then its row, then the block above the table, then `site.toml`."""

from collections.abc import Callable, Sequence
from itertools import islice
from typing import NamedTuple

from config.findings import listing, quoted
from config.units import in_euros, unit_of
from connectors.series.column import Column
from connectors.tables.headings import plain
from connectors.tables.numbers import BLANKS
from connectors.tables.rows import Row, tidy
from connectors.tables.table import Table
from connectors.tables.titles import doubt_kilowatts, is_unit_label, units_in


class Form(NamedTuple):
    """What `site.toml` says of a series, for where its file does not."""

    table: str = ""
    """The name of the table that says it."""
    stamps: str | None = None
    unit: str | None = None
    rate_to_eur: float | None = None

    def key(self, name: str) -> str:
        return f"{self.table}.{name}".lstrip(".")


class RowUnit(NamedTuple):
    unit: str = ""
    currency: str = ""


class Units:
    def __init__(
        self, table: Table, form: Form, positions: Sequence[int], is_ours: Callable[[str], bool] | None
    ) -> None:
        """Among `positions`, one whose heading is not ours may hold each row's unit, and one its currency."""
        self._table, self._form, self._titles = table, form, units_in(table.titles)
        labels = [at for at in (*positions[:50], *positions[50:][-5:]) if is_unit_label(table.header[at])]
        labels = [at for at in labels if is_ours and not is_ours(table.header[at])]
        self._currency_at = next((at for at in labels if plain(table.header[at]) in ("currency", "währung")), None)
        first = [row.cells for row in islice(table.rows(), 100 if labels else 0)]
        with_units = (at for at in labels if any(_reads_as_unit(cells[at]) for cells in first))
        self._unit_at = next((at for at in with_units if at != self._currency_at), None)
        self.positions = {at for at in (self._unit_at, self._currency_at) if at is not None}
        self._currencies: set[str] = set()
        self.scale_is_bare = False
        """Whether nothing says that `load.scale` is a factor, or in percent."""
        if not is_ours or not (self._titles.labelled or self._titles.in_words or form.unit or self.positions):
            doubt_kilowatts(table)

    def of_row(self, row: Row) -> RowUnit:
        cells = ("" if at is None else tidy(row.cells[at]) for at in (self._unit_at, self._currency_at))
        return RowUnit(*("" if cell.casefold() in BLANKS else cell for cell in cells))

    def settled(self, column: Column, position: int, stated: RowUnit, row: int | None = None) -> Column:
        """The column with the factor to our unit, in euros. `row` is the one that has `stated`."""
        heading, findings = self._table.header[position], self._table.findings
        row = row if any(stated) else self._table.header_row
        try:
            if column.measure and not column.has_unit:
                column = self._with_unit(column, position, stated.unit)
            self.scale_is_bare |= column.measure == "share" and not column.has_unit
            if column.doubt:
                raise ValueError(column.doubt)
            return self._in_euros(column, stated.currency) if column.measure == "price" else column
        except ValueError as error:
            raise findings.fatal(str(error), row, heading) from None

    def _with_unit(self, column: Column, position: int, of_row: str) -> Column:
        titles = self._titles
        text = of_row or titles.by_position.get(position)
        if not text and len(fitting := self._fitting(column, titles.labelled)) > 1 and not self._form.unit:
            units, key = listing(map(quoted, fitting)), self._form.key("unit")
            raise ValueError(f"may be in {units}, which the rows above name; say which in the heading, or as {key}")
        text = text or (fitting[0] if len(fitting) == 1 else self._form.unit)
        if not text and len(said := self._fitting(column, titles.in_words)) == 1:
            text = self._from_a_title(column, position, said[0])
        if not text:
            return column
        unit = unit_of(text)
        if converted := column.in_unit(unit) if unit else None:
            return converted._replace(currency=converted.currency or column.currency)
        if unit and "share" in (column.measure, unit.measure) and "." in column.name and not of_row:
            return column  # a load file may hold both a factor and powers, and the unit is that of the others
        raise ValueError(f"is said to be in {quoted(text)}, which is no unit for {quoted(column.name)}")

    def _from_a_title(self, column: Column, position: int, text: str) -> str | None:
        """Words in a title may be about something else, so they yield to any unit in a name, and are told of."""
        unit, key = unit_of(text), self._form.key("unit")
        if unit is None or not column.in_unit(unit) or (unit.factor, unit.energy, unit.currency) in _OURS:
            return None
        named = plain(self._table.header[position]).endswith(("_mw", "_mvar", "_mwh"))
        outcome = "but the headings' own unit is used" if named else "so the values are read in that"
        self._table.findings.warn(f"a title speaks of {text}, {outcome}; set {key} to settle it")
        return None if named else text

    def _fitting(self, column: Column, units: list[str]) -> list[str]:
        """Of several, those of the column's own kind."""
        own = [text for text in units if (unit := unit_of(text)) and unit.measure == column.measure]
        if column.measure == "price" and len(own) > 1:  # a currency beside a whole unit adds nothing
            own = [text for text in own if "wh" in text.casefold()] or own
        return own or units[:1]

    def _in_euros(self, column: Column, of_row: str) -> Column:
        named = unit_of(of_row)
        currency = (named.currency if named else quoted(of_row)) if of_row else column.currency
        if column.currency not in ("", "EUR", currency):
            raise ValueError(f"prices are in {column.currency} by the heading, but in {currency} by this row")
        self._currencies |= {currency} - {"EUR", ""}
        if len(self._currencies) > 1:
            raise ValueError(f"prices are in both {listing(sorted(self._currencies))}, and one rate cannot serve both")
        if currency == "EUR" and self._form.rate_to_eur and not of_row:
            self._table.findings.warn("names the euro as its currency, so prices.rate_to_eur is not applied")
        return column._replace(factor=column.factor * in_euros(currency, self._form.rate_to_eur))


_OURS = ((1, False, ""), (1, False, "EUR"))


def _reads_as_unit(cell: str) -> bool:
    """A column called `unit` may just as well name a plant's."""
    return unit_of(tidy(cell)) is not None or plain(cell) in ("kva", "mva", "kv", "ka")
