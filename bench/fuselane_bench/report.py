"""Measurements as Markdown tables."""

from collections.abc import Callable
from statistics import geometric_mean

from .engines import PEERS
from .measure import Measurement, Timing


def report(title: str, results: list[Measurement]) -> str:
    peers = [result for result in results if result.engine in PEERS]
    ours = [result for result in results if result.engine not in PEERS]
    pairs = [(peer, subject) for subject in ours for peer in peers]
    sections = [
        f"## {title}",
        "A ratio is the peer's time divided by Fuselane's: above 1, Fuselane is faster.",
        "### Median of the repeats, in ms",
        _times(results, pairs, lambda timing: timing.median, ours),
        "### First run, in ms",
        _times(results, pairs, lambda timing: timing.first, []),
        *_to_the_fastest(peers, ours),
        "### Loading, memory and answers",
        table([["engine", "version", "load s", "peak GB", "right"], *map(_summary, results)]),
    ]
    problems = [
        f"- {result.engine} {name} {timing.problem}"
        for result in results
        for name, timing in result.queries.items()
        if timing.problem
    ]
    if problems:
        sections += ["### Left out of every mean", "\n".join(problems)]
    return "\n\n".join(sections)


def _to_the_fastest(peers: list[Measurement], ours: list[Measurement]) -> list[str]:
    """Each query counts against the fastest of the peers that got it right."""

    def row(subject: Measurement, runs: str, seconds: Callable[[Timing], float]) -> list[str]:
        ratios = {}
        for name, timing in subject.queries.items():
            right = [seconds(it.queries[name]) for it in peers if not it.queries[name].problem]
            if right and not timing.problem:
                ratios[name] = min(right) / seconds(timing)
        if not ratios:
            return [subject.engine, runs, "-", "-"]
        lowest = ", ".join(
            f"{ratios[it]:.2f} ({it})" for it in sorted(ratios, key=ratios.__getitem__)[:3]
        )
        return [subject.engine, runs, f"{geometric_mean(ratios.values()):.2f}", lowest]

    rows = [row(subject, "repeats", lambda timing: timing.median) for subject in ours]
    rows += [row(subject, "first runs", lambda timing: timing.first) for subject in ours]
    header = ["engine", "runs", "geometric mean", "lowest"]
    return ["### Ratios to the fastest peer", table([header, *rows])] if peers and ours else []


def _summary(result: Measurement) -> list[str]:
    right = sum(timing.problem is None for timing in result.queries.values())
    peak = f"{result.peak_bytes / 1e9:.2f}" if result.peak_bytes else "-"
    answers = f"{right} of {len(result.queries)}"
    return [result.engine, result.version, f"{result.load_seconds:.2f}", peak, answers]


def _times(
    results: list[Measurement],
    pairs: list[tuple[Measurement, Measurement]],
    seconds: Callable[[Timing], float],
    with_backends: list[Measurement],
) -> str:
    def mean(result: Measurement, names: list[str]) -> float | None:
        timings = [result.queries[name] for name in names]
        if not timings or any(timing.problem for timing in timings):
            return None
        return geometric_mean(map(seconds, timings))

    def cells(names: list[str]) -> list[str]:
        times = [mean(result, names) for result in results]
        both = [(mean(peer, names), mean(subject, names)) for peer, subject in pairs]
        ratios = [f"{theirs / ours:.2f}" if theirs and ours else "-" for theirs, ours in both]
        return [f"{time * 1000:.1f}" if time else "-" for time in times] + ratios

    names = list(results[0].queries)
    right = [name for name in names if not any(r.queries[name].problem for r in results)]
    header = ["query", *(result.engine for result in results)]
    header += [f"{peer.engine} / {subject.engine}" for peer, subject in pairs]
    rows = [header + ["back ends"] * len(with_backends)]
    for name in names:
        rows.append([name, *cells([name]), *(r.queries[name].backends for r in with_backends)])
    rows.append([f"geometric mean of {len(right)}", *cells(right), *[""] * len(with_backends)])
    return table(rows)


def table(rows: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rule = ["-" * widths[0], *("-" * (width - 1) + ":" for width in widths[1:])]
    lines = []
    for first, *rest in [rows[0], rule, *rows[1:]]:
        cells = [first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]
        lines.append("| " + " | ".join(cells) + " |")
    return "\n".join(lines)
