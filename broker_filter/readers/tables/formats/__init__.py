"""A file's bytes as chunks of cells, whatever its format."""
