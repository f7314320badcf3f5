"""Time against the memory limit, with a panel for each job."""

from math import ceil, floor, log2

from ..chart import COLOURS, text
from .runs import Run

ENGINES = ("Fuselane", "DuckDB")
COLUMNS, WIDTH, HEIGHT, LEFT, TOP, BOTTOM, HEAD = 3, 293, 210, 44, 26, 30, 34

# For each job and each limit in MB, the run of each engine.
Results = dict[str, dict[int, tuple[Run, Run]]]


def panel(job: str, runs: dict[int, tuple[Run, Run]]) -> list[str]:
    """Both axes are logarithmic. A run that has failed is a cross at the top."""
    powers = [log2(run.seconds) for pair in runs.values() for run in pair if run.seconds] or [0.0]
    low, high = floor(min(powers)), ceil(max(powers) + 0.3)
    slot = (WIDTH - LEFT - 10) / len(runs)

    def y(power: float) -> float:
        return TOP + (high - power) / (high - low) * (HEIGHT - TOP - BOTTOM)

    parts = [text(LEFT, 16, job, "start")]
    for power in range(low, high + 1):
        parts.append(f'<path d="M{LEFT} {y(power):.1f}H{WIDTH - 10}" stroke="#ddd"/>')
        parts.append(text(LEFT - 6, y(power) + 4, f"{2.0**power:.3g}", "end"))
    places = [LEFT + slot * (index + 0.5) for index in range(len(runs))]
    parts += [text(x, HEIGHT - 12, str(mb), "middle") for x, mb in zip(places, runs, strict=True)]
    for engine, colour in enumerate(COLOURS[: len(ENGINES)]):
        points = []
        for x, pair in zip(places, runs.values(), strict=True):
            if seconds := pair[engine].seconds:
                points.append(f"{x:.1f},{y(log2(seconds)):.1f}")
                parts.append(f'<circle transform="translate({points[-1]})" r="3" fill="{colour}"/>')
            else:
                parts.append(f'<path d="M{x - 4:.1f} {TOP - 4}l8 8m0-8l-8 8" stroke="{colour}"/>')
        line = f'points="{" ".join(points)}" fill="none" stroke="{colour}" stroke-width="2"'
        parts.append(f"<polyline {line}/>")
    return parts


def chart(results: Results) -> str:
    width, height = COLUMNS * WIDTH, HEAD + ceil(len(results) / COLUMNS) * HEIGHT
    parts = [f'<rect width="{width}" height="{height}" fill="white"/>']
    title = "Seconds against the memory limit in MB. A cross is a failure."
    parts.append(text(LEFT, 20, title, "start"))
    for number, (engine, colour) in enumerate(zip(ENGINES, COLOURS, strict=False)):
        key = width - 100 * (len(ENGINES) - number)
        parts.append(f'<path d="M{key} 15h12" stroke="{colour}" stroke-width="12"/>')
        parts.append(text(key + 18, 20, engine, "start"))
    for number, (job, runs) in enumerate(results.items()):
        x, y = number % COLUMNS * WIDTH, HEAD + number // COLUMNS * HEIGHT
        parts += [f'<g transform="translate({x} {y})">', *panel(job, runs), "</g>"]
    size = f'viewBox="0 0 {width} {height}" font-family="sans-serif" font-size="12"'
    return "\n".join([f'<svg xmlns="http://www.w3.org/2000/svg" {size}>', *parts, "</svg>\n"])
