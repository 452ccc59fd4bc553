"""The most that one message may ask of the decoder. Each is far above what either survey sends."""

MIB = 2**20

MAX_MESSAGE_BYTES = 16 * MIB  # Rubin's largest are about 0.3 MiB; a year of a deep field would be 3.
MAX_DECOMPRESSED_BYTES = 32 * MIB  # For a whole message, or for one block of a file.
MAX_ALERTS_PER_MESSAGE = 1_000  # The surveys send one.
MAX_ARRAY_ITEMS = 50_000  # In all the arrays of one alert together.
MAX_VALUES = 5_000_000  # In one message. A null takes no bytes, so size alone does not bound the work.
MAX_JSON_VALUES = 1_000_000  # Each becomes a Python object.
MAX_ID_BYTES = 64

MAX_SCHEMA_BYTES = 1 * MIB  # Rubin's is under 0.1 MiB.
MAX_SCHEMA_NESTING = 32  # The surveys' nest 5 deep.
MAX_SCHEMA_STEPS = 20_000  # About one a field, once named types are written out. Rubin's takes 500.
MAX_TYPE_NAME_CHARS = 1_000  # With its namespace, which is copied into the name of each type inside it.
MAX_CACHED_SCHEMAS = 32  # Past this, the least recently used is compiled again when it returns.
