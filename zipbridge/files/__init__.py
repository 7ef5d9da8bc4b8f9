"""A file as a table, and a table as a file."""
