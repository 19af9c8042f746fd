"""AT&T's instances of cell identities and of root sequence indexes: keywords, each with its numbers."""

from pathlib import Path

import numpy as np

from gpuplan.core.errors import InputError, located
from gpuplan.core.findings import doubt
from gpuplan.core.instance import Array, Instance
from gpuplan.core.limits import require_rows
from gpuplan.formats.lines import Line, lines_of, public_name
from gpuplan.problems.pci.rules import IDENTITIES, MOST_REMAINDERS, REGULAR, SECOND, TOP

_LEVELS = {"num_top_neighbors": TOP, "num_regular_neighbors": REGULAR, "num_second_level_neighbors": SECOND}
_OTHER_TECHNOLOGY = "num_inter_technology_neighbors"
_MOST_NUMBER = 2**31 - 1


class _Sections:
    """Each keyword's own line, and the lines of numbers below it."""

    def __init__(self, path: Path) -> None:
        self._lines: dict[str, list[Line]] = {}
        section = None
        for line in lines_of(path):
            if line.words[0][0].isalpha():
                if line.words[0] in self._lines:
                    line.refuse(f"{line.words[0]} comes twice; keep one")
                section = self._lines[line.words[0]] = [line]
            elif section is None:
                line.refuse(
                    "this is no instance of cell identities; it starts with a keyword, such as instance_name"
                )
            else:
                section.append(line)

    def __contains__(self, keyword: str) -> bool:
        return keyword in self._lines

    def figures(self, keyword: str, count: int = 1, least: int = 0, most: int = _MOST_NUMBER) -> list[int]:
        line = self._section(keyword)[0].require(count + 1, count + 1, f"{keyword} and {count} numbers")
        return [line.whole(at + 1, least, most) for at in range(count)]

    def rows(self, keyword: str, count: int, width: int, most: int) -> Array:
        head, *lines = self._section(keyword)
        if len(lines) != count:
            head.refuse(f"{keyword} has {len(lines):,} lines, and needs {count:,}; the file may be cut short")
        form = "two cells" if width == 2 else "one value"
        numbers = [
            line.require(width, width, form).whole(at, 0, most) for line in lines for at in range(width)
        ]
        return np.array(numbers, np.int32).reshape(-1, width)

    def pairs(self, keyword: str, cells: int) -> Array:
        return self.rows(keyword, self.figures(keyword)[0], 2, cells - 1)

    def _section(self, keyword: str) -> list[Line]:
        if keyword not in self._lines:
            raise InputError(f"{keyword} is missing; give a whole instance")
        return self._lines[keyword]


def read_public(path: Path) -> Instance:
    with located(path):
        sections = _Sections(path)
        (cells,), most = sections.figures("num_nodes", least=1), IDENTITIES - 1
        require_rows("sites", cells)
        if "rsi_range" in sections:
            name, levels = "rsi", {"num_neighbors": REGULAR}
            keys: tuple[str, ...] = ("min_rsi", "max_rsi", "min_distance", "max_distance")
            figures = sections.figures("rsi_range", 2, most=most) + sections.figures(
                "rsi_min_max_distance", 2, 1
            )
        else:
            name, levels, keys = "pci", _LEVELS, ("min_pci", "max_pci", "modulus")
            figures = [sections.figures(f"{end}_allowed_pci", most=most)[0] for end in ("min", "max")]
            figures += sections.figures("module_k", 1, 2, MOST_REMAINDERS)
        today = sections.rows(f"original_{name}s", cells, 1, most).ravel()
        pairs = [sections.pairs(keyword, cells) for keyword in levels]
        if _OTHER_TECHNOLOGY in sections and sections.figures(_OTHER_TECHNOLOGY)[0]:
            doubt(f"{path}: its neighbours of another technology are not read")
    site, other = np.concatenate(pairs).T
    links = {"site": site, "other": other, "level": np.repeat(list(levels.values()), list(map(len, pairs)))}
    rules = {"assign": name, **dict(zip(keys, figures, strict=True))}
    return Instance(public_name(path), "pci", {"id": np.arange(cells), name: today}, {}, links, rules)
