"""A user's table, whose columns are read as numbers, words and ids."""

import unicodedata
from collections.abc import Mapping

import numpy as np

from gpuplan.core.errors import suggest
from gpuplan.core.instance import Array, Column, Instance
from gpuplan.formats.tables.figures import Asked, read_figures
from gpuplan.formats.tables.text_table import TextTable
from gpuplan.formats.units import key_of


class UserTable(TextTable):
    """A name that ends in a unit also finds columns in other units, whose values are converted."""

    def texts(self, name: str, blank: str | None = None) -> list[str]:
        """A column as typed. An empty cell takes the config's default, else `blank`, else is an error."""
        texts, default = self.cells(self.required(name)[0]), self.options.defaults.get(name, blank)
        if default is None and "" in texts:
            self.refuse_blank(name, texts.index(""))
        return [text or default or "" for text in texts]

    def ids(self) -> Array:
        """Placemarks and other features go by their names, if each has its own."""
        if not self.has("id"):
            named = [at for at, key in enumerate(self.header.keys) if key == "name" and self._rows.is_named]
            if named and len(set(self.cells(named[0])) - {""}) == len(self):
                self.use("id", named[:1])
                return np.array(self.cells(named[0]))
            return np.arange(len(self)).astype(str)
        ids, seen = self.texts("id"), set()
        for row, text in enumerate(ids):
            if text in seen:
                self.refuse(f"the id {text!r} is repeated; give each row an id of its own", row)
            seen.add(text)
        for row in [row for row, text in enumerate(ids) if "\xa0" in text][:1]:
            self.doubt(f"the id {ids[row]!r} keeps its no-break space, which a typed plan must have too", row)
        return np.array(ids)

    def rows_of(self, instance: Instance, role: str = "site") -> list[int]:
        """The row of each of an instance's sites or points, in a plan that must have just those."""
        row_of = {text: row for row, text in enumerate(self.ids().tolist())}
        ids = (instance.sites if role == "site" else instance.points)["id"].tolist()
        for unknown in sorted(row_of.keys() - set(ids), key=row_of.__getitem__)[:1]:
            self.refuse(
                f"{instance.name} has no {role} {unknown!r}; remove the row, or change its id",
                row_of[unknown],
            )
        for missing in [text for text in ids if text not in row_of][:1]:
            self.refuse(f"{role} {missing!r} has no row; add one")
        return [row_of[text] for text in ids]

    def values(self, name: str, column: Column, blank: float | None = None) -> Array:
        """`numbers`, or a column of words or names."""
        if column.dtype is np.str_:
            return np.array([unicodedata.normalize("NFC", text) for text in self.texts(name, "")])
        if not column.words:
            return self.numbers(name, column, blank)
        known, texts = {key_of(word).replace("_", ""): word for word in column.words}, self.texts(name)
        keys = [key_of(text).replace("_", "") for text in texts]
        for row in [row for row, key in enumerate(keys) if key not in known][:1]:
            self.refuse(f"{name} is {texts[row]!r}; {suggest(texts[row], column.words)}", row)
        return np.array([known[key] for key in keys])

    def numbers(
        self,
        name: str,
        column: Column | None = None,
        blank: float | None = None,
        words: Mapping[str, float] | None = None,
    ) -> Array:
        """Within the column's limits: [rows], or [rows, 36] for a diagram. `words` are patterns of cells."""
        return read_figures(self, Asked(name, column or Column(), words or {}), blank)
