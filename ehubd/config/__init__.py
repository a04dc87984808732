"""The site file's schema, and the readers that fill it."""
