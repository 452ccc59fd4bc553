"""Reads a few fields of an Avro record, within fixed limits. Knows no astronomy.

A `Selection` names the fields. `plan` compiles the writer's schema into steps that keep those fields and
pass over the rest, and `walker` follows the steps through the bytes.
"""
