-- A click log: wide, with long URLs and titles of which most occur once.
-- DuckDB makes the table. `pick(i, n)` is the n-th random number of row i, from 0 up to 1.

-- table clicks
WITH drawn AS (
    SELECT
        i,
        floor(pow(pick(i, 1), 3) * 2e4)::INTEGER AS site,
        CASE WHEN pick(i, 2) < 0.2 THEN floor(pow(pick(i, 3), 2) * 5e3)::BIGINT ELSE 5000 + i END AS page,
        string_split('news sport weather garden travel recipe review photo video market school health cinema '
            || 'winter summer cheap best how to buy new used guide map forum music river city night house car '
            || 'погода новости купить фильм Straße café', ' ') AS words
    FROM range((4e6 * $scale)::BIGINT) AS numbers(i)
)
SELECT
    (hash(i) >> 1)::BIGINT AS click,
    TIMESTAMP '2025-07-01' + to_seconds((i * 2592000 / (4e6 * $scale) + pick(i, 4) * 600)::BIGINT) AS clicked,
    (hash(floor(pow(pick(i, 5), 2) * 8e5 * $scale)::BIGINT) >> 2)::BIGINT AS visitor,
    site,
    floor(pow(pick(i, 6), 4) * 900)::SMALLINT AS region,
    'https://' || words[1 + site % 31] || site || '.example/' || words[1 + (hash(page, 1) % 31)::INTEGER] || '/'
        || words[1 + (hash(page, 2) % 31)::INTEGER] || '-' || words[1 + (hash(page, 3) % 31)::INTEGER] || '/' || page
        || CASE WHEN page % 3 = 0 THEN '?utm_source=newsletter&utm_medium=email&session=' || md5(page::VARCHAR)
            WHEN page % 997 = 1 THEN '?from=searchlight' ELSE '?ref=' || left(md5(page::VARCHAR), 12) END AS url,
    array_to_string([words[1 + (hash(page, 10 + n) % 37)::INTEGER] FOR n IN range(5 + page % 9)], ' ')
        || CASE WHEN page % 499 = 0 THEN ' - Searchlight' ELSE ' | No. ' || page % 100000 END AS title,
    CASE WHEN pick(i, 7) < 0.6 THEN 'https://www.' || words[1 + floor(pow(pick(i, 8), 3) * 31)::INTEGER]
        || '.example/search?q=' || words[1 + floor(pick(i, 9) * 31)::INTEGER] || '&id=' || left(md5(i::VARCHAR), 10) ELSE '' END AS referrer,
    CASE WHEN pick(i, 10) < 0.13 THEN words[1 + floor(pow(pick(i, 11), 2) * 37)::INTEGER] || ' '
        || words[1 + floor(pick(i, 12) * 37)::INTEGER] || ' ' || floor(pow(pick(i, 13), 6) * 2e3)::INTEGER ELSE '' END AS phrase,
    ['desktop', 'phone', 'tablet', 'television'][1 + floor(pow(pick(i, 14), 3) * 4)::INTEGER] AS device,
    [1920, 1366, 390, 2560, 1280][1 + floor(pow(pick(i, 15), 2) * 5)::INTEGER]::SMALLINT AS width,
    (CASE WHEN pick(i, 16) < 0.006 THEN 1 + floor(pick(i, 17) * 18) ELSE 0 END)::SMALLINT AS advertiser,
    pick(i, 18) < 0.07 AS is_refresh,
    floor(exp(pick(i, 19) * 9))::INTEGER AS load_millis
FROM drawn;

-- query q01
SELECT count(*), min(clicked), max(clicked) FROM clicks;

-- query q02
SELECT count(*) FROM clicks WHERE advertiser <> 0;

-- query q03
SELECT sum(advertiser), avg(width), count(*) FILTER (WHERE is_refresh) FROM clicks;

-- query q04
SELECT region, count(DISTINCT visitor) AS visitors FROM clicks GROUP BY region ORDER BY visitors DESC, region LIMIT 10;

-- query q05
SELECT phrase, count(*) AS hits FROM clicks WHERE phrase <> '' GROUP BY phrase ORDER BY hits DESC, phrase LIMIT 10;

-- query q06
SELECT count(*) FROM clicks WHERE url LIKE '%searchlight%';

-- query q07
SELECT phrase, min(url), min(title), count(*) AS hits FROM clicks
WHERE title LIKE '%Searchlight%' AND url NOT LIKE '%newsletter%' AND phrase <> ''
GROUP BY phrase ORDER BY hits DESC, phrase LIMIT 10;

-- query q08
SELECT * FROM clicks WHERE url LIKE '%searchlight%' ORDER BY clicked, click LIMIT 10;

-- query q09
SELECT phrase FROM clicks WHERE phrase <> '' ORDER BY clicked, phrase LIMIT 10;

-- query q10
SELECT site, avg(length(url)) AS letters, count(*) FROM clicks WHERE url <> ''
GROUP BY site HAVING count(*) > 2000 ORDER BY letters DESC, site LIMIT 25;

-- query q11
SELECT regexp_extract(referrer, '^https?://(?:www\.)?([^/]+)/', 1) AS host, count(*) AS hits FROM clicks
WHERE referrer <> '' GROUP BY host ORDER BY hits DESC, host LIMIT 25;

-- query q12
SELECT url, count(*) AS hits FROM clicks GROUP BY url ORDER BY hits DESC, url LIMIT 10;

-- query q13
SELECT title, count(*) AS hits FROM clicks
WHERE site = 0 AND clicked >= TIMESTAMP '2025-07-10' AND clicked < TIMESTAMP '2025-07-20' AND NOT is_refresh
GROUP BY title ORDER BY hits DESC, title LIMIT 10;

-- query q14
SELECT click, url FROM clicks WHERE visitor = 1234567890123456789;

-- query q15
SELECT device, date_trunc('day', clicked) AS period, count(*), avg(load_millis) FROM clicks
WHERE upper(device) <> 'TELEVISION' GROUP BY device, period ORDER BY device, period;

-- query q16
SELECT * FROM clicks WHERE device = 'tablet' AND load_millis > 1000 ORDER BY load_millis DESC, click LIMIT 10;
