"""From timed series to a model, its figures and a verdict."""
