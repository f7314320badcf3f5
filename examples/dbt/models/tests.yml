models:
  - name: sales
    columns:
      - name: id
        data_tests: [unique, not_null]
  - name: days
    columns:
      - name: day
        data_tests: [unique]
