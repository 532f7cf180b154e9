"""The kinds of record. Each module says what identifies one, what it costs and how it is solved."""
