"""How each layer of points or lines is drawn, alike in the picture, QGIS, Google Earth and the report."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

STRONG_MARGIN_DB = 10.0
_NAME_COLUMNS = ("name", "address", "label", "title", "id")


@dataclass(frozen=True)
class Symbol:
    value: str
    colour: str
    label: str
    size_px: float  # a line's width, or a point's diameter
    dashed: bool = False


@dataclass(frozen=True)
class Look:
    """`value_of` a feature's properties chooses its symbol, and `expression` does the same in QGIS."""

    title: str
    lines: bool
    symbols: Sequence[Symbol]  # the first is drawn on top
    value_of: Callable[[Mapping[str, Any]], str]
    expression: str
    name_field: str | None = None  # to label with

    def symbol_of(self, row: Mapping[str, Any]) -> Symbol:
        value = self.value_of(row)
        return next(symbol for symbol in self.symbols if symbol.value == value)

    def name_of(self, row: Mapping[str, Any]) -> str:
        if self.lines and "from" in row:
            return f"{row['from']} to {row['to']}"
        by_key = {key.casefold(): value for key, value in row.items()}
        return str(next((by_key[key] for key in _NAME_COLUMNS if by_key.get(key) is not None), ""))


LINKS = Look(
    "Links",
    True,
    (
        Symbol("strong", "#14508c", f"both ways, {STRONG_MARGIN_DB:g} dB or more to spare", 2.4),
        Symbol("weak", "#4aa8d8", f"both ways, under {STRONG_MARGIN_DB:g} dB to spare", 1.6),
        Symbol("one-way", "#e08214", "one way only", 1.4, dashed=True),
    ),
    lambda row: row["quality"],
    "quality",
)
NODES = Look(
    "Nodes",
    False,
    (
        Symbol("splits", "#d7301f", "its loss splits its group", 13),
        Symbol("linked", "#ffffff", "linked", 10),
        Symbol("isolated", "#7d8790", "no two-way link", 10),
    ),
    lambda row: "splits" if row["splits_group"] else "linked" if row["neighbours"] else "isolated",
    """CASE WHEN "splits_group" THEN 'splits' WHEN "neighbours" > 0 THEN 'linked' ELSE 'isolated' END""",
    "name",
)
POINTS = Look(
    "Places",
    False,
    (
        Symbol("uncovered", "#d7301f", "not covered", 8),
        Symbol("weak", "#4aa8d8", f"covered, under {STRONG_MARGIN_DB:g} dB to spare", 8),
        Symbol("strong", "#14508c", f"covered, {STRONG_MARGIN_DB:g} dB or more to spare", 8),
        Symbol("unknown", "#7d8790", "terrain unknown", 8),
    ),
    lambda row: (
        {None: "unknown", False: "uncovered"}.get(row["covered"])
        or ("strong" if row["margin_db"] >= STRONG_MARGIN_DB else "weak")
    ),
    f"""CASE WHEN "covered" IS NULL THEN 'unknown' WHEN NOT "covered" THEN 'uncovered' """
    f"""WHEN "margin_db" >= {STRONG_MARGIN_DB:g} THEN 'strong' ELSE 'weak' END""",
)
PLACE_VERDICTS = Look(
    "Places",
    False,
    (
        Symbol("clear", "#14508c", "clear", 8),
        Symbol("pole", "#f2b134", "needs a pole", 8),
        Symbol("no", "#d7301f", "not served", 8),
        Symbol("unknown", "#7d8790", "terrain unknown", 8),
    ),
    lambda row: row["verdict"] or "unknown",
    """coalesce("verdict", 'unknown')""",
)
_ERROR_EDGES_DB = (-15, -6, 6, 15)
DRIVE_TEST = Look(
    "Drive test",
    False,
    (
        Symbol("4", "#b2182b", "the map is 15 dB or more too strong", 8),
        Symbol("3", "#f4a582", "6 to 15 dB too strong", 8),
        Symbol("2", "#f7f7f7", "within 6 dB", 8),
        Symbol("1", "#92c5de", "6 to 15 dB too weak", 8),
        Symbol("0", "#2166ac", "15 dB or more too weak", 8),
    ),
    lambda row: str(sum(row["error_db"] >= edge_db for edge_db in _ERROR_EDGES_DB)),
    " + ".join(f'("error_db" >= {edge_db})' for edge_db in _ERROR_EDGES_DB),
)
GAPS = Look("Gaps", True, (Symbol("gap", "#f4a582", "gap along a line", 14),), lambda _: "gap", "'gap'")
SITES = Look("Sites", False, (Symbol("site", "#ffd92f", "site", 13),), lambda _: "site", "'site'", "site")


def look_of_places(summary: Mapping[str, Any]) -> Look:
    """For a result of `points`."""
    return PLACE_VERDICTS if "verdicts" in summary else POINTS
