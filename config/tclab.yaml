# TCLab: two heaters (%) and two temperatures.
/**:
  ros__parameters:
    rate_hz: 0.2
    n_inputs: 2
    n_outputs: 2
    input_min: [0.0, 0.0]
    input_max: [100.0, 100.0]
    input_initial: [30.0, 30.0]
    input_safe: [0.0, 0.0]
