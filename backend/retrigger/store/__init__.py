"""The PostgreSQL schema and its queries."""
