# The speed of a DC motor, from volts.
/**:
  ros__parameters:
    rate_hz: 100.0
    input_min: [-24.0]
    input_max: [24.0]
