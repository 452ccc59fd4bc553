"""An operator's jobs beside the running service."""
