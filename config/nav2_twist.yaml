# A speed loop between Nav2 (or twist_mux) and a driver that takes geometry_msgs/Twist.
/**:
  ros__parameters:
    rate_hz: 50.0  # the rate of /odom
    n_inputs: 2
    n_outputs: 2
    reference_topic: cmd_vel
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
    input_safe: [0.0, 0.0]
    reference_default: [0.0, 0.0]
    keep_reference: false
    reference_timeout_s: 0.5  # the driver no longer sees Nav2 fall silent, so this node must
