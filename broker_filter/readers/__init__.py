"""Outside data in, light curves out: the surveys' alerts, and users' tables."""
