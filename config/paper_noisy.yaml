# The paper's plant with ten times the noise, under the default preset.
/**:
  ros__parameters:
    rate_hz: 100.0
    input_min: [-10.0]
    input_max: [10.0]
