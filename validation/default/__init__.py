"""The figures of the `default` model card."""
