# One ros2_control joint: its angle from joint_state_broadcaster, its effort to a forward command
# controller that owns only this joint. The reference is a trajectory, which gives a preview.
# It takes control at once; launch with shadow:=true to only watch.
/**:
  ros__parameters:
    rate_hz: 50.0
    output_topic: joint_states
    output_type: sensor_msgs/msg/JointState
    output_fields: ["position[elbow]"]
    reference_topic: joint_trajectory
    reference_type: trajectory_msgs/msg/JointTrajectory
    reference_fields: ["positions[elbow]"]
    command_topic: effort_controller/commands
    input_min: [-8.0]  # N·m
    input_max: [8.0]
    # Set input_safe, the torque on a fault. Unset it is zero, and the joint may fall.
    output_min: [-1.5]  # rad; the controller keeps inside these
    output_max: [1.5]
    trip_min: [-2.0]  # past these it stops until reset
    trip_max: [2.0]
