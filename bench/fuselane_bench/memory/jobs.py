"""The data, and six kinds of job on it. Each gives one row, by which the engines are compared."""

from pathlib import Path

# A row takes about so many bytes in memory, most of them in its URL.
ROW_BYTES = 110


def data_script(rows: int, path: Path) -> str:
    """For DuckDB. Each URL comes about twice, and each visitor about ten times."""
    return f"""COPY (
        SELECT i AS id, (hash(i, 1) % {rows // 10})::BIGINT AS visitor,
            'https://www.site' || page % 997 || '.example.com/articles/' || md5(page::VARCHAR)
                || '?page=' || page AS url,
            (hash(i, 2) % 100000)::BIGINT AS amount
        FROM (SELECT i, hash(i, 3) % {rows // 2} AS page FROM range({rows}) r(i))
    ) TO '{path}'"""


def jobs(rows: int, path: Path) -> dict[str, str]:
    visits = f"'{path}'"
    return {
        "group": f"""SELECT count(*), max(n), sum(length(url) * total)
            FROM (SELECT url, count(*) AS n, sum(amount) AS total FROM {visits} GROUP BY url)""",
        "join": f"""SELECT count(*), sum(a.amount - b.id)
            FROM {visits} a JOIN {visits} b ON a.url = b.url""",
        "sort": f"SELECT id, url, amount FROM {visits} ORDER BY url, id OFFSET {rows - 1}",
        "window": f"""SELECT sum(n * amount), sum(length(previous)) FROM (
            SELECT amount, row_number() OVER w AS n, lag(url) OVER w AS previous FROM {visits}
            WINDOW w AS (PARTITION BY visitor ORDER BY id))""",
        "median": f"""SELECT sum(2 * middle)::BIGINT, sum(length(urls)) FROM (
            SELECT median(amount) AS middle, string_agg(url, ' ') AS urls
            FROM {visits} GROUP BY visitor)""",
        "load": f"""CREATE TABLE visits AS FROM {visits};
            SELECT count(*), sum(amount) FROM visits""",
    }
