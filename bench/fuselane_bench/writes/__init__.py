"""The tester and the benchmark of statements that change rows."""
