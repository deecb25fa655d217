# A process with dead time, driven by a valve (%).
/**:
  ros__parameters:
    rate_hz: 10.0
    input_min: [0.0]
    input_max: [100.0]
    input_initial: [40.0]
    input_safe: [40.0]  # the valve's usual opening
