# Corrects Nav2's speeds, as TwistStamped, on their way to diff_drive_controller.
# It takes control at once; launch with shadow:=true to only watch.
/**:
  ros__parameters:
    rate_hz: 50.0  # the rate of the odometry, which must not be open_loop
    n_inputs: 2
    n_outputs: 2
    reference_topic: cmd_vel  # with twist_mux, name its output here: see docs/recipes.md
    reference_type: geometry_msgs/msg/TwistStamped
    reference_fields: [twist.linear.x, twist.angular.z]
    output_topic: diff_drive_controller/odom
    output_type: nav_msgs/msg/Odometry
    output_fields: [twist.twist.linear.x, twist.twist.angular.z]
    command_topic: diff_drive_controller/cmd_vel
    command_type: geometry_msgs/msg/TwistStamped
    command_fields: [twist.linear.x, twist.angular.z]
    command_frame_id: base_link
    input_min: [-1.0, -2.0]  # m/s, rad/s
    input_max: [1.0, 2.0]
    baseline_feedforward: [1.0, 1.0]  # what Nav2 asks for is passed on
    max_correction: [0.1, 0.2]  # and corrected by at most this
    stop_at_zero: true  # a stop from Nav2 is exactly zero, as is the command on a fault
    reference_default: [0.0, 0.0]
    keep_reference: false
    reference_timeout_s: 0.5  # the driver no longer sees Nav2 fall silent, so this node must
