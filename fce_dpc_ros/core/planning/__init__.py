"""The paper's optimiser: from a model and a reference to inputs."""
