"""A reduced result as JSON, tables and figures."""
