"""Single operations beside DuckDB: functions, casts, aggregates, shapes and wrangling jobs."""
