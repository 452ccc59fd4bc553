"""Reads a few fields of an Avro record, within fixed limits. Knows no astronomy.

A `Selection` names the fields. `plan` compiles the writer's schema into steps that keep those fields and
pass over the rest, and `walker` follows the steps through the bytes.

fastavro builds every field as a Python object, and has no limits. It takes 20 times as long as our whole
decoding for a ZTF packet of 65 points, and 60 times for one of Rubin's with 740 rows.
"""
