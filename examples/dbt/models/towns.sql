{{ config(materialized='table', indexes=[{'columns': ['town'], 'unique': true}]) }}
SELECT town, sum(amount) AS amount FROM {{ ref('sales') }} GROUP BY town
