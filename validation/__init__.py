"""The science figures that the model cards and the paper's page quote."""
