# Corrects Nav2's speeds on their way to a driver that takes Twist.
# It takes control at once; launch with shadow:=true to only watch.
/**:
  ros__parameters:
    rate_hz: 50.0  # the rate of the odometry
    n_inputs: 2
    n_outputs: 2
    reference_topic: cmd_vel  # with twist_mux, name its output here: see docs/recipes.md
    reference_type: geometry_msgs/msg/Twist
    reference_fields: [linear.x, angular.z]
    output_topic: odom
    output_type: nav_msgs/msg/Odometry
    output_fields: [twist.twist.linear.x, twist.twist.angular.z]
    command_topic: cmd_vel_driver  # remap the driver's input to this
    command_type: geometry_msgs/msg/Twist
    command_fields: [linear.x, angular.z]
    input_min: [-1.0, -2.0]  # m/s, rad/s
    input_max: [1.0, 2.0]
    baseline_feedforward: [1.0, 1.0]  # what Nav2 asks for is passed on
    max_correction: [0.1, 0.2]  # and corrected by at most this
    stop_at_zero: true  # a stop from Nav2 is exactly zero, as is the command on a fault
    reference_default: [0.0, 0.0]
    keep_reference: false
    reference_timeout_s: 0.5  # the driver no longer sees Nav2 fall silent, so this node must
