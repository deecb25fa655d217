# A drone's height, from thrust in units of its weight.
/**:
  ros__parameters:
    rate_hz: 50.0
    input_min: [0.0]
    input_max: [2.0]
    input_initial: [1.0]
    input_safe: [0.9]  # sink slowly
