# A heater (%). The model finds its own time scale, so the rate is simply the sensor's.
# It takes control at once; launch with shadow:=true to only watch.
/**:
  ros__parameters:
    rate_hz: 1.0
    output_topic: temperature
    output_type: sensor_msgs/msg/Temperature
    output_fields: [temperature]
    reference_topic: set_point
    reference_type: std_msgs/msg/Float64
    command_topic: heater_power
    command_type: std_msgs/msg/Float64
    input_min: [0.0]
    input_max: [100.0]
    input_initial: [20.0]
    input_safe: [0.0]  # off
    trip_max: [90.0]  # °C
    trip_error: [4.0]  # a sensor that comes loose reads ever lower, and never reaches trip_max
    trip_error_s: 30.0  # longer than the heater takes to start warming the sensor
