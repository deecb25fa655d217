# An arm that runs joint_trajectory_controller. MoveIt sends its goals here, and this node sends
# that controller timed plans. It acts on the first goal; launch with shadow:=true to only watch.
/**:
  ros__parameters:
    rate_hz: 100.0  # the rate of joint_states, or lower
    n_inputs: 3
    n_outputs: 3
    output_topic: joint_states
    output_type: sensor_msgs/msg/JointState
    # All of that controller's joints:
    output_fields: ["position[shoulder]", "position[elbow]", "position[wrist]"]
    reference_topic: joint_trajectory
    reference_type: trajectory_msgs/msg/JointTrajectory
    command_topic: arm_controller/joint_trajectory
    command_type: trajectory_msgs/msg/JointTrajectory
    input_min: [-3.0, -3.0, -3.0]  # rad
    input_max: [3.0, 3.0, 3.0]
    baseline_feedforward: [1.0, 1.0, 1.0]  # the trajectory is passed on
    max_correction: [0.08, 0.08, 0.08]  # and corrected by at most this
    max_velocity: [3.15, 3.15, 3.15]  # rad/s, from the URDF
    # To slow down with a UR's speed slider:
    # speed_scaling_topic: speed_scaling_state_broadcaster/speed_scaling
