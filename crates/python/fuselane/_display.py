"""A result's first and last rows, for a prompt and for a notebook."""

import shutil
import unicodedata
from html import escape

from . import _native

END_ROWS = 10
MAX_CELL_WIDTH = 48
MAX_HTML_COLUMNS = 100
PAGE_HEIGHT = 720

Cells = tuple[str | None, ...]


def as_text(rows: _native.Rows) -> str:
    columns = rows.columns()
    if not columns:
        return f"{_counted(rows.changed, 'row')} changed"
    if rows.is_plan:
        return _plan(rows).rstrip()
    names, types, numeric = zip(*columns, strict=True)
    lines = [[_cell(text) for text in cells] for cells in [names, types, *_ends(rows)]]
    widths = [max(map(_width, column)) for column in zip(*lines, strict=True)]
    screen = shutil.get_terminal_size((160, 24)).columns
    while len(widths) > 1 and sum(widths) + 3 * len(widths) >= screen:
        widths.pop()

    def rule(left: str, middle: str, right: str) -> str:
        return left + middle.join("─" * (width + 2) for width in widths) + right

    def line(cells: list[str]) -> str:
        padded = []
        for text, width, is_number in zip(cells, widths, numeric, strict=False):
            padding = " " * (width - _width(text))
            padded.append(padding + text if is_number else text + padding)
        return f"│ {' │ '.join(padded)} │"

    head = [rule("┌", "┬", "┐"), *map(line, lines[:2])]
    body = [rule("├", "┼", "┤"), *map(line, lines[2:])] if rows.count else []
    return "\n".join([*head, *body, rule("└", "┴", "┘"), _summary(rows, len(widths))])


def as_html(rows: _native.Rows) -> str:
    columns = rows.columns()[:MAX_HTML_COLUMNS]
    if rows.is_plan and _plan(rows)[:14].lower() == "<!doctype html":
        # The sandbox keeps the page's styles and scripts apart from the notebook's.
        return (
            f'<iframe title="Query profile" sandbox="allow-scripts" srcdoc="{escape(_plan(rows))}" '
            f'style="width:100%;height:{PAGE_HEIGHT}px;border:0;resize:vertical"></iframe>'
        )
    if rows.is_plan or not columns:
        return f"<pre>{escape(as_text(rows))}</pre>"
    styles = [f' style="text-align:{"right" if numeric else "left"}"' for _, _, numeric in columns]
    header = "".join(
        f"<th{style}>{escape(_cell(name))}<br><small>{escape(sql_type)}</small></th>"
        for (name, sql_type, _), style in zip(columns, styles, strict=True)
    )

    def row(cells: Cells) -> str:
        texts = ["<i>NULL</i>" if text is None else escape(_cell(text)) for text in cells]
        return "".join(f"<td{s}>{text}</td>" for s, text in zip(styles, texts, strict=False))

    body = "".join(f"<tr>{row(cells)}</tr>" for cells in _ends(rows))
    # The classes keep a notebook from reading text between dollar signs as mathematics.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><table><thead><tr>{header}</tr></thead>'
        f"<tbody>{body}</tbody></table><small>{_summary(rows, len(columns))}</small></div>"
    )


def _plan(rows: _native.Rows) -> str:
    return rows.texts(0, 1)[0][0] or ""


def _ends(rows: _native.Rows) -> list[Cells]:
    if rows.count <= 2 * END_ROWS:
        return rows.texts(0, rows.count)
    gap = ("⋮",) * len(rows.columns())
    return [*rows.texts(0, END_ROWS), gap, *rows.texts(rows.count - END_ROWS, rows.count)]


def _cell(text: str | None) -> str:
    """One short line, with control characters escaped."""
    if text is None:
        return "NULL"
    characters = text[: MAX_CELL_WIDTH + 1]
    text = "".join(repr(c)[1:-1] if unicodedata.category(c) == "Cc" else c for c in characters)
    return text if len(text) <= MAX_CELL_WIDTH else text[: MAX_CELL_WIDTH - 1] + "…"


def _width(text: str) -> int:
    spacing = (c for c in text if unicodedata.category(c) not in ("Mn", "Me", "Cf"))
    return sum(2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in spacing)


def _summary(rows: _native.Rows, shown_columns: int) -> str:
    counted_rows = _counted(rows.count, "row", 2 * END_ROWS)
    return f"{counted_rows}, {_counted(len(rows.columns()), 'column', shown_columns)}"


def _counted(count: int, noun: str, shown: int | None = None) -> str:
    text = f"{count} {noun}{'' if count == 1 else 's'}"
    return f"{text} ({shown} shown)" if shown is not None and shown < count else text
