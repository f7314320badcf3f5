-- Web requests: skewed, with NULLs, doubles, free text and millions of groups.
-- DuckDB makes the tables. `pick(i, n)` is the n-th random number of row i, from 0 up to 1.

-- table requests
SELECT
    TIMESTAMP '2025-03-01' + to_microseconds((i * 2592000e6 / (1e7 * $scale) + pick(i, 1) * 5e6)::BIGINT) AS logged,
    (hash(floor(pow(pick(i, 2), 3) * 4e6 * $scale)::BIGINT) >> 2)::BIGINT AS visitor,
    CASE WHEN pick(i, 3) < 0.7 THEN floor(pow(pick(i, 4), 4) * 5e5 * $scale)::INTEGER END AS account,
    ['GET', 'POST', 'PUT', 'DELETE'][1 + floor(pow(pick(i, 5), 6) * 4)::INTEGER] AS method,
    '/' || ['shop', 'api/v2', 'blog', 'search', 'static/img'][1 + floor(pow(pick(i, 6), 2) * 5)::INTEGER]
        || '/' || left(md5(floor(pow(pick(i, 7), 5) * 4e5)::VARCHAR), 12) AS path,
    [200, 304, 404, 301, 500, 503][1 + floor(pow(pick(i, 8), 12) * 6)::INTEGER] AS status,
    CASE WHEN pick(i, 9) < 0.98 THEN exp(pick(i, 10) * 4 + pick(i, 11) * 3) END AS latency,
    floor(exp(pick(i, 12) * 14))::BIGINT AS size,
    CASE WHEN pick(i, 13) < 0.95 THEN 'country-' || floor(pow(pick(i, 14), 4) * 180)::INTEGER END AS country,
    CASE WHEN pick(i, 15) < 0.3 THEN
        ['cache miss for', 'slow query on', 'retrying after timeout from', 'session renewed by'][1 + floor(pick(i, 16) * 4)::INTEGER]
        || ' node ' || left(md5(i::VARCHAR), 16) END AS message
FROM range((1e7 * $scale)::BIGINT) AS numbers(i);

-- table accounts
SELECT
    i::INTEGER AS account,
    ['free', 'team', 'business'][1 + floor(pow(pick(i, 1), 3) * 3)::INTEGER] AS tier,
    DATE '2020-01-01' + floor(pick(i, 2) * 1800)::INTEGER AS joined
FROM range((5e5 * $scale)::BIGINT) AS numbers(i)
ORDER BY pick(i, 3);

-- query q01
SELECT status, count(*), avg(latency), max(size) FROM requests GROUP BY status ORDER BY status;

-- query q02
SELECT count(DISTINCT visitor) FROM requests;

-- query q03
SELECT visitor, count(*) AS hits, sum(size) FROM requests GROUP BY visitor ORDER BY hits DESC, visitor LIMIT 20;

-- query q04
SELECT path, count(*) AS hits, avg(latency) FROM requests WHERE method = 'GET' GROUP BY path ORDER BY hits DESC, path LIMIT 20;

-- query q05
SELECT date_trunc('hour', logged) AS period, count(*), sum(CASE WHEN status >= 500 THEN 1 ELSE 0 END)
FROM requests GROUP BY 1 ORDER BY 1;

-- query q06
SELECT country, count(DISTINCT account) AS accounts FROM requests GROUP BY country ORDER BY accounts DESC, country LIMIT 10;

-- query q07
SELECT count(*), min(logged) FROM requests WHERE message LIKE '%timeout%ab%';

-- query q08
SELECT visitor, path, latency FROM requests WHERE latency IS NOT NULL ORDER BY latency DESC LIMIT 10;

-- query q09
SELECT visitor, status, country, count(*) AS hits FROM requests
GROUP BY visitor, status, country ORDER BY hits DESC, visitor, status, country LIMIT 10;

-- query q10
SELECT tier, count(*), avg(latency), sum(size) FROM requests JOIN accounts USING (account)
WHERE joined >= DATE '2023-01-01' GROUP BY tier ORDER BY tier;

-- query q11
SELECT method, count(*), avg(latency) FROM requests
WHERE logged >= TIMESTAMP '2025-03-10 00:00:00' AND logged < TIMESTAMP '2025-03-17 00:00:00' AND path LIKE '/api/%'
GROUP BY method ORDER BY method;

-- query q12
SELECT count(*), avg(latency) FROM requests WHERE visitor IN (SELECT visitor FROM requests WHERE status = 503 AND size > 100000);

-- query q13
SELECT country, stddev_samp(latency), min(latency) FROM requests WHERE status = 200 GROUP BY country ORDER BY country;

-- query q14
SELECT count(*), sum(size) FROM (
    SELECT size, row_number() OVER (PARTITION BY account ORDER BY logged DESC, size) AS place FROM requests WHERE status = 404
) AS ranked WHERE place <= 3;
