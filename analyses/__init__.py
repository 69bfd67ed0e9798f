"""Scripts that answer physics questions. Their output is the source of tables in docs/."""
