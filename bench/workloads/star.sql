-- Retail sales: one fact table, with skewed keys into four dimensions that are in no order.
-- DuckDB makes the tables. `pick(i, n)` is the n-th random number of row i, from 0 up to 1.

-- table sales
SELECT
    strftime(DATE '2019-01-01' + floor(pick(i, 1) * 2190)::INTEGER, '%Y%m%d')::INTEGER AS day_id,
    1000 + 7 * floor(pow(pick(i, 2), 2) * 2e5 * $scale)::INTEGER AS product_id,
    floor(pow(pick(i, 3), 1.5) * 1e6 * $scale)::INTEGER AS buyer_id,
    floor(pick(i, 4) * 2000)::INTEGER AS shop_id,
    1 + floor(pow(pick(i, 5), 3) * 40)::INTEGER AS units,
    (1 + pick(i, 6) * 900)::DECIMAL(12, 2) AS price,
    (1 + pick(i, 6) * 500 + pick(i, 7) * 200)::DECIMAL(12, 2) AS cost,
    floor(pick(i, 8) * 30)::INTEGER AS rebate
FROM range((2e7 * $scale)::BIGINT) AS numbers(i);

-- table days
SELECT strftime(d, '%Y%m%d')::INTEGER AS day_id, year(d)::INTEGER AS in_year, month(d)::INTEGER AS in_month, dayname(d) AS weekday
FROM (SELECT DATE '2019-01-01' + i::INTEGER AS d FROM range(2190) AS numbers(i));

-- table products
SELECT
    (1000 + 7 * i)::INTEGER AS product_id,
    'product ' || left(md5(i::VARCHAR), 10) AS product,
    'brand ' || floor(pick(i, 1) * 1000)::INTEGER AS brand,
    'category ' || floor(pick(i, 1) * 25)::INTEGER AS category
FROM range((2e5 * $scale)::BIGINT) AS numbers(i)
ORDER BY pick(i, 2);

-- table buyers
SELECT
    i::INTEGER AS buyer_id,
    'city ' || floor(pick(i, 1) * 250)::INTEGER AS buyer_city,
    'region ' || floor(pick(i, 1) * 5)::INTEGER AS buyer_region,
    18 + floor(pick(i, 2) * 60)::INTEGER AS buyer_age
FROM range((1e6 * $scale)::BIGINT) AS numbers(i)
ORDER BY pick(i, 3);

-- table shops
SELECT
    i::INTEGER AS shop_id,
    'city ' || floor(pick(i, 4) * 250)::INTEGER AS shop_city,
    'region ' || floor(pick(i, 4) * 5)::INTEGER AS shop_region
FROM range(2000) AS numbers(i)
ORDER BY pick(i, 5);

-- query q01
SELECT sum(price * rebate) FROM sales JOIN days USING (day_id) WHERE in_year = 2021 AND rebate BETWEEN 1 AND 3 AND units < 25;

-- query q02
SELECT in_year, in_month, sum(price * units) FROM sales JOIN days USING (day_id) GROUP BY 1, 2 ORDER BY 1, 2;

-- query q03
SELECT in_year, brand, sum(price) FROM sales JOIN days USING (day_id) JOIN products USING (product_id) JOIN shops USING (shop_id)
WHERE category = 'category 12' AND shop_region = 'region 1' GROUP BY 1, 2 ORDER BY 1, 2;

-- query q04
SELECT buyer_city, shop_city, in_year, sum(price) AS revenue
FROM sales JOIN days USING (day_id) JOIN buyers USING (buyer_id) JOIN shops USING (shop_id)
WHERE buyer_region = 'region 2' AND shop_region = 'region 2' AND in_year BETWEEN 2020 AND 2023
GROUP BY 1, 2, 3 ORDER BY revenue DESC LIMIT 100;

-- query q05
SELECT in_year, buyer_region, category, sum((price - cost) * units)
FROM sales JOIN days USING (day_id) JOIN buyers USING (buyer_id) JOIN products USING (product_id) JOIN shops USING (shop_id)
WHERE shop_region IN ('region 0', 'region 3') AND buyer_age < 40 GROUP BY 1, 2, 3 ORDER BY 1, 2, 3;

-- query q06
SELECT product, sum(units) AS sold FROM sales JOIN products USING (product_id) GROUP BY product ORDER BY sold DESC, product LIMIT 20;

-- query q07
SELECT buyer_age, count(*), avg(price) FROM sales JOIN buyers USING (buyer_id) GROUP BY 1 ORDER BY 1;

-- query q08
SELECT weekday, count(DISTINCT buyer_id) FROM sales JOIN days USING (day_id) WHERE in_year = 2024 GROUP BY 1 ORDER BY 1;

-- query q09
SELECT buyer_city, count(*) AS idle FROM buyers
WHERE NOT EXISTS (SELECT 1 FROM sales WHERE sales.buyer_id = buyers.buyer_id AND day_id >= 20240101)
GROUP BY 1 ORDER BY idle DESC, 1 LIMIT 10;

-- query q10
SELECT shop_region, category, sum(price) FROM sales JOIN shops USING (shop_id) JOIN products USING (product_id)
GROUP BY ROLLUP (shop_region, category) ORDER BY 1, 2;
