# A DC motor that holds its speed while a load comes and goes.
/**:
  ros__parameters:
    rate_hz: 100.0
    input_min: [-24.0]
    input_max: [24.0]
