"""Each query's ratio to the peers, as an SVG bar chart."""

from html import escape
from math import ceil, floor, log2

from .engines import PEERS
from .measure import Measurement

COLOURS = ("#d98e04", "#2a6fb0", "#6a994e")
WIDTH, HEIGHT, LEFT, TOP, BOTTOM = 880, 320, 44, 44, 28


def chart(title: str, results: list[Measurement]) -> str:
    """Bars start at 1 on a logarithmic axis, so a loss points down."""
    ours = next(result for result in results if result.engine not in PEERS)
    peers = [result for result in results if result.engine in PEERS]
    names = [name for name in ours.queries if not any(r.queries[name].problem for r in results)]
    powers = [
        [log2(peer.queries[name].median / ours.queries[name].median) for name in names]
        for peer in peers
    ]
    every = [0.0, 1.0, *(power for series in powers for power in series)]
    low, high = floor(min(every)), ceil(max(every))
    slot = (WIDTH - LEFT) / max(len(names), 1)

    def y(power: float) -> float:
        return TOP + (high - power) / (high - low) * (HEIGHT - TOP - BOTTOM)

    parts = [f'<rect width="{WIDTH}" height="{HEIGHT}" fill="white"/>']
    parts.append(text(LEFT, 20, f"Times as fast as each peer: {title}", "start"))
    for power in range(low, high + 1):
        stroke = "#ddd" if power else "black"
        parts.append(f'<path d="M{LEFT} {y(power):.1f}H{WIDTH}" stroke="{stroke}"/>')
        parts.append(text(LEFT - 8, y(power) + 4, f"{2.0**power:g}", "end"))
    for index, name in enumerate(names):
        parts.append(text(LEFT + slot * (index + 0.5), HEIGHT - 10, name, "middle"))
    for number, (peer, series, colour) in enumerate(zip(peers, powers, COLOURS, strict=False)):
        bar, key = slot * 0.76 / len(peers), WIDTH - 100 * (len(peers) - number)
        parts.append(f'<path d="M{key} 15h12" stroke="{colour}" stroke-width="12"/>')
        parts.append(text(key + 18, 20, peer.engine, "start"))
        for index, height in enumerate(series):
            x = LEFT + slot * (index + 0.12) + bar * (number + 0.5)
            line = f"M{x:.1f} {y(0):.1f}V{y(height):.1f}"
            parts.append(f'<path d="{line}" stroke="{colour}" stroke-width="{bar:.1f}"/>')
    size = f'viewBox="0 0 {WIDTH} {HEIGHT}" font-family="sans-serif" font-size="12"'
    return "\n".join([f'<svg xmlns="http://www.w3.org/2000/svg" {size}>', *parts, "</svg>\n"])


def text(x: float, y: float, words: str, anchor: str) -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}">{escape(words)}</text>'
