# For robot_localization's ekf_node, on a ground robot; docs/robot.md explains it.
# Run ffd_tracker with base_frame set to base_link_frame, and with publish_tf off.
/**:
  ros__parameters:
    frequency: 30.0
    two_d_mode: true  # off the ground: false, all six velocities below, and an IMU for tilt
    publish_tf: true
    map_frame: map
    odom_frame: odom
    base_link_frame: base_link
    world_frame: odom

    # A camera's result comes later than that of an IMU or a GPS with the same stamp.
    smooth_lagged_data: true
    history_length: 0.5

    odom0: ffd_tracker/odometry
    odom0_config: [false, false, false,  # x y z
                   false, false, false,  # roll pitch yaw
                   true,  true,  false,  # the velocities of x y z
                   false, false, true,   # the velocities of roll pitch yaw
                   false, false, false]  # accelerations
    odom0_differential: false
    odom0_relative: false
    odom0_queue_size: 10

    # The wheels go to the tracker, as wheel_odometry, and not into this filter: most drivers send
    # covariances of zero, beside which the camera would count for nothing.
