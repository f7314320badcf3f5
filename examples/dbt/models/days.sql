{{ config(materialized='incremental', unique_key='day') }}
SELECT day, sum(amount) AS amount FROM {{ ref('sales') }}
{% if is_incremental() %} WHERE day >= (SELECT max(day) FROM {{ this }}) {% endif %}
GROUP BY day
