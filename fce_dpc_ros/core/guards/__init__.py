"""Whether to believe a sample, or the model."""
