# A flexible transmission.
/**:
  ros__parameters:
    rate_hz: 20.0
    input_min: [-3.0]
    input_max: [3.0]
