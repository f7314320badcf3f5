SELECT o.id, o.day, o.amount::DECIMAL(9,2) AS amount, c.town
FROM {{ ref('orders') }} o JOIN {{ ref('customers') }} c ON c.id = o.customer_id
