"""The tables and figures of docs/paper.md and of the `paper` model card."""
