"""What brokers add to a survey's alert, and the layouts in which they pass it on."""
