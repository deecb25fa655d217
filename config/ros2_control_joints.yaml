# Three ros2_control joints under effort control. Give this one file to both nodes.
# It takes control at once; launch with shadow:=true to only watch.
controller_manager:
  ros__parameters:
    update_rate: 100
    joint_state_broadcaster:
      type: joint_state_broadcaster/JointStateBroadcaster
    effort_controller:
      type: forward_command_controller/ForwardCommandController

effort_controller:
  ros__parameters:
    joints: [shoulder, elbow, wrist]  # in the order of output_fields
    interface_name: effort

fce_dpc:
  ros__parameters:
    rate_hz: 100.0
    n_inputs: 3
    n_outputs: 3
    output_topic: joint_states
    output_type: sensor_msgs/msg/JointState
    output_fields: ["position[shoulder]", "position[elbow]", "position[wrist]"]
    reference_topic: joint_trajectory
    reference_type: trajectory_msgs/msg/JointTrajectory
    command_topic: effort_controller/commands
    input_min: [-20.0, -8.0, -3.0]  # N·m
    input_max: [20.0, 8.0, 3.0]
    # Set input_safe, the torques on a fault. Unset they are zero, and an arm may fall.
    baseline_p: [30.0, 12.0, 4.0]  # your own gains go here
    baseline_i: [20.0, 8.0, 3.0]
    baseline_d: [4.0, 1.5, 0.5]
    max_correction: [5.0, 2.0, 0.75]  # N·m, at most, on top of those gains
    trip_min: [-2.5, -2.8, -2.8]  # rad
    trip_max: [2.5, 2.8, 2.8]
