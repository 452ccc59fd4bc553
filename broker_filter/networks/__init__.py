"""Committees of evidence-trained networks with moderated outputs (MacKay 1992). Knows no astronomy."""

from broker_filter.networks.committee import Committee, Prediction

__all__ = ["Committee", "Prediction"]
