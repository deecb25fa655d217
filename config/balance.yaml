# A balancing robot's pitch, from wheel torque. It falls in open loop, so it needs a baseline.
# It takes control at once; launch with shadow:=true to only watch.
/**:
  ros__parameters:
    rate_hz: 100.0
    output_topic: imu
    output_type: sensor_msgs/msg/Imu
    output_fields: [orientation.pitch]
    reference_topic: pitch_reference
    reference_type: std_msgs/msg/Float64
    reference_default: [0.0]
    command_topic: effort_controller/commands
    command_fields: ["data[0], data[1]"]  # one torque, on both wheels
    input_min: [-2.0]  # N·m
    input_max: [2.0]
    baseline_p: [-10.0]  # negative, since driving forwards tips it backwards
    baseline_i: [-2.0]
    baseline_d: [-1.2]
    trip_min: [-0.6]  # rad; it has fallen
    trip_max: [0.6]
