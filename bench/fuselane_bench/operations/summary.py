"""Outcomes as Markdown, for the terminal and for the benchmark page."""

from statistics import geometric_mean

from ..report import table
from .runner import Outcome

Results = dict[str, list[Outcome]]

LOSS = 0.9
"""Below this ratio, a difference is more than noise."""
STEEP_GROWTH = 15
START, END = "<!-- bench/operations --page writes from here -->", "<!-- to here -->"


def cells(outcome: Outcome) -> list[str]:
    times = [f"{time * 1000:.2f}" if time else "-" for time in (outcome.ours, outcome.theirs)]
    remarks = [f"grows {outcome.growth:.1f} times"] if outcome.growth else []
    remarks += [outcome.problem[:200]] if outcome.problem else []
    ratio = f"{outcome.ratio:.2f}" if outcome.ratio else "-"
    return [outcome.name, *times, ratio, "; ".join(remarks)]


def _ratios(outcomes: list[Outcome]) -> list[tuple[float, str]]:
    """The worst first. A case with a problem counts in no figure."""
    return sorted((each.ratio, each.name) for each in outcomes if each.ratio and not each.problem)


def _means(results: Results) -> str:
    rows = [["section", "compared", "not compared", "mean ratio", "least", f"under {LOSS}"]]
    for section, outcomes in results.items():
        if ratios := [ratio for ratio, _ in _ratios(outcomes)]:
            counts = [str(len(ratios)), str(len(outcomes) - len(ratios))]
            figures = [f"{geometric_mean(ratios):.1f}", f"{ratios[0]:.2f}"]
            rows.append([section, *counts, *figures, str(sum(r < LOSS for r in ratios))])
    return table(rows)


def _losses(results: Results) -> str:
    everything = [outcome for outcomes in results.values() for outcome in outcomes]
    losses = [
        ["`" + name.replace("|", "\\|") + "`", f"{ratio:.2f}"]
        for ratio, name in _ratios(everything)
        if ratio < LOSS
    ]
    parts = [table([["loss", "ratio"], *losses]) if losses else f"No ratio is under {LOSS}."]
    parts += [
        f"`{each.name}` takes {each.growth:.0f} times as long at ten times the size."
        for each in everything
        if each.growth and each.growth > STEEP_GROWTH
    ]
    return "\n\n".join(parts)


def report(results: Results) -> str:
    parts = []
    for section, outcomes in results.items():
        ordered = sorted(outcomes, key=lambda outcome: outcome.ratio or 0)
        header = [section, "Fuselane ms", "DuckDB ms", "ratio", "remarks"]
        parts += [table([header, *map(cells, ordered)])] if outcomes else []
    return "\n\n".join([*parts, _losses(results), _means(results)])


def into_page(page: str, results: Results, rows: int) -> str:
    head, tail = page[: page.index(START)], page[page.index(END) :]
    parts = [f"The table has {rows:,} rows.", _means(results), _losses(results)]
    return head + "\n\n".join([START, *parts, tail])
