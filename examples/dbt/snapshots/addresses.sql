{% snapshot addresses %}
{{ config(unique_key='id', strategy='check', check_cols=['town']) }}
SELECT * FROM {{ ref('customers') }}
{% endsnapshot %}
