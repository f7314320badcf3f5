-- Orders as a document store would export them: a customer, line items, tags, attributes and a vector.
-- DuckDB makes the table. `pick(i, n)` is the n-th random number of row i, from 0 up to 1.

-- table orders
SELECT
    i AS id,
    DATE '2024-01-01' + (i * 730 // (2e6 * $scale)::BIGINT)::INTEGER AS placed,
    {
        id: floor(pow(pick(i, 1), 2) * 3e5 * $scale)::INTEGER,
        segment: ['consumer', 'business', 'public', 'partner'][1 + floor(pow(pick(i, 2), 3) * 4)::INTEGER],
        address: CASE WHEN pick(i, 3) < 0.97 THEN {
            country: 'country-' || floor(pow(pick(i, 4), 3) * 60)::INTEGER,
            city: 'city-' || floor(pow(pick(i, 5), 3) * 4000)::INTEGER,
            street: left(md5(i::VARCHAR), 14)
        } END
    } AS customer,
    [{
        sku: 'sku-' || floor(pow(pick(i * 16 + n, 6), 3) * 20000)::INTEGER,
        category: 'category-' || floor(pow(pick(i * 16 + n, 7), 2) * 40)::INTEGER,
        quantity: 1 + floor(pow(pick(i * 16 + n, 8), 3) * 12)::INTEGER,
        price: (exp(pick(i * 16 + n, 9) * 6))::DECIMAL(9, 2),
        discount: CASE WHEN pick(i * 16 + n, 10) < 0.3 THEN round(pick(i * 16 + n, 11) / 2, 2) END
    } FOR n IN range(1 + floor(pow(pick(i, 12), 2) * 10)::INTEGER)] AS items,
    CASE WHEN pick(i, 13) < 0.95 THEN
        ['tag-' || floor(pow(pick(i * 16 + n, 14), 2) * 200)::INTEGER FOR n IN range(floor(pick(i, 15) * 6)::INTEGER)]
    END AS tags,
    MAP {
        'channel': ['web', 'app', 'store'][1 + floor(pick(i, 16) * 3)::INTEGER],
        'campaign': 'campaign-' || floor(pick(i, 17) * 500)::INTEGER
    } AS attributes,
    [(pick(i * 16 + n, 18) * 2 - 1)::REAL FOR n IN range(16)] AS features
FROM range((2e6 * $scale)::BIGINT) AS numbers(i);

-- query q01
SELECT customer.address.country AS country, count(*) FROM orders GROUP BY country ORDER BY country NULLS LAST;

-- query q02
SELECT customer.segment AS segment, count(DISTINCT customer.id) FROM orders
WHERE customer.address.city = 'city-7' AND placed >= DATE '2025-01-01' GROUP BY segment ORDER BY segment;

-- query q03
SELECT item.category AS category, sum(item.quantity * item.price), avg(item.discount)
FROM orders, unnest(items) AS lines(item) GROUP BY category ORDER BY category;

-- query q04
SELECT item.sku AS sku, sum(item.quantity) AS sold FROM (SELECT unnest(items) AS item FROM orders)
GROUP BY sku ORDER BY sold DESC, sku LIMIT 20;

-- query q05
SELECT count(*) FROM orders WHERE list_contains(tags, 'tag-17');

-- query q06
SELECT tag, count(*) AS uses FROM (SELECT unnest(tags) AS tag FROM orders) GROUP BY tag ORDER BY uses DESC, tag LIMIT 20;

-- query q07
SELECT customer.segment AS segment, sum(list_sum(list_transform(items, lambda item: item.quantity * item.price)))
FROM orders GROUP BY segment ORDER BY segment;

-- query q08
SELECT len(list_filter(items, lambda item: item.quantity > 5 AND item.price < 50)) AS bulk, count(*)
FROM orders GROUP BY bulk ORDER BY bulk;

-- query q09
SELECT id FROM orders
ORDER BY list_dot_product(features, [0.5, -1, 0.25, 0, 1, 0.5, -0.5, 2, 0, 0.125, 1, -1, 0.5, 0, 0.75, -2]::REAL[]) DESC, id LIMIT 10;

-- query q10
SELECT len(items) AS lines, count(*), max(items[1].price), round(avg(features[3]), 6) FROM orders GROUP BY lines ORDER BY lines;

-- query q11
SELECT attributes['channel'] AS channel, count(*), sum(len(tags)) FROM orders GROUP BY channel ORDER BY channel;

-- query q12
SELECT count(*), max(len(days)) FROM (SELECT customer.id, list(placed) AS days FROM orders GROUP BY ALL);

-- query q13
SELECT count(*) FROM orders WHERE EXISTS (SELECT 1 FROM unnest(items) AS lines(item) WHERE item.sku = 'sku-3' AND item.quantity > 1);

-- query q14
SELECT id, customer::VARCHAR, items::VARCHAR, tags::VARCHAR FROM orders WHERE customer.id = 77777 ORDER BY id;

-- query q15
SELECT tags[1], tags[2], count(*) AS uses FROM orders WHERE len(tags) = 2 GROUP BY tags ORDER BY uses DESC, tags LIMIT 10;
