"""An operator's commands beside the running service."""
