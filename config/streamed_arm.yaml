# The two-joint arm, on a stream of set-points with no preview.
/**:
  ros__parameters:
    rate_hz: 50.0
    n_inputs: 2
    n_outputs: 2
    input_min: [-20.0, -8.0]  # N·m
    input_max: [20.0, 8.0]
