"""Each object's record, in Redis."""
