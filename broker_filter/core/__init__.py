"""The plain values and their rules: light curves, histories, verdicts and alerts."""
