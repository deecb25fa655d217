# A two-joint arm: angles from joint_state_broadcaster, torques to a forward command controller.
# It takes control at once; launch with shadow:=true to only watch.
/**:
  ros__parameters:
    rate_hz: 50.0
    n_inputs: 2
    n_outputs: 2
    output_topic: joint_states
    output_type: sensor_msgs/msg/JointState
    output_fields: ["position[shoulder]", "position[elbow]"]
    command_topic: effort_controller/commands
    input_min: [-20.0, -8.0]  # N·m
    input_max: [20.0, 8.0]
    input_safe: [0.0, 0.0]  # this arm hangs, so no torque is safe; yours may fall
    trip_min: [-2.5, -2.8]  # rad
    trip_max: [2.5, 2.8]
