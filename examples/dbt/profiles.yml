shop:
  target: local
  outputs:
    local:
      type: postgres
      host: 127.0.0.1
      port: "{{ env_var('FUSELANE_PORT', '5432') | as_number }}"
      user: fuselane
      password: "{{ env_var('FUSELANE_PASSWORD') }}"
      dbname: shop
      schema: analytics
      threads: 2
