# A wheeled base: forward speed and turn rate from /odom, corrected through /cmd_vel.
# It takes control at once; launch with shadow:=true to only watch.
/**:
  ros__parameters:
    rate_hz: 50.0  # the rate of /odom
    n_inputs: 2
    n_outputs: 2
    output_topic: odom
    output_type: nav_msgs/msg/Odometry
    output_fields: [twist.twist.linear.x, twist.twist.angular.z]
    command_topic: cmd_vel
    command_type: geometry_msgs/msg/Twist  # or TwistStamped, with twist.linear.x, twist.angular.z
    command_fields: [linear.x, angular.z]
    input_min: [-1.0, -2.0]  # m/s, rad/s
    input_max: [1.0, 2.0]
    input_safe: [0.0, 0.0]
    reference_default: [0.0, 0.0]  # stand still until told otherwise
    keep_reference: false  # and never resume an old speed
