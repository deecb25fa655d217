# An arm that takes positions, through a forward command controller. MoveIt sends the trajectories.
# It takes control at once; launch with shadow:=true to only watch.
/**:
  ros__parameters:
    rate_hz: 100.0  # the rate of joint_states
    n_inputs: 2
    n_outputs: 2
    output_topic: joint_states
    output_type: sensor_msgs/msg/JointState
    output_fields: ["position[shoulder]", "position[elbow]"]  # in the controller's order
    reference_topic: joint_trajectory
    reference_type: trajectory_msgs/msg/JointTrajectory
    command_topic: position_controller/commands
    input_min: [-3.0, -3.0]  # rad
    input_max: [3.0, 3.0]
    baseline_feedforward: [1.0, 1.0]  # the trajectory is passed on
    max_correction: [0.08, 0.08]  # and corrected by at most this
    hold_on_fault: true  # a fault repeats the last command
