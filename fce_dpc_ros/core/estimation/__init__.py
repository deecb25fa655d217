"""The paper's estimator: from samples to θ̂, Σ, α and σ²."""
