"""Decision analysis, as pure functions of tables."""
