# For Nav2's navigation_launch.py on Jazzy or Kilted, with ffd_mapper in place of AMCL and
# map_server; docs/robot.md explains it. What is left out has Nav2's default, such as the frames
# map, odom and base_link. The robot is round, 0.44 m wide, and has a differential drive.
global_costmap:
  global_costmap:
    ros__parameters:
      global_frame: map
      robot_radius: 0.22
      resolution: 0.05
      track_unknown_space: true
      transform_tolerance: 0.5
      publish_frequency: 1.0
      plugins: [static_layer, obstacle_layer, inflation_layer]
      static_layer:
        plugin: nav2_costmap_2d::StaticLayer
        map_subscribe_transient_local: true
      obstacle_layer:
        plugin: nav2_costmap_2d::ObstacleLayer
        observation_sources: points
        points:  # a depth camera's cloud, for what is not in the map
          topic: /camera/camera/depth/color/points
          data_type: PointCloud2
          min_obstacle_height: 0.1
          max_obstacle_height: 1.8
          clearing: true
      inflation_layer:
        plugin: nav2_costmap_2d::InflationLayer
        inflation_radius: 0.6
        cost_scaling_factor: 3.0

local_costmap:
  local_costmap:
    ros__parameters:
      global_frame: odom
      robot_radius: 0.22
      resolution: 0.05
      rolling_window: true
      width: 4
      height: 4
      transform_tolerance: 0.5
      publish_frequency: 2.0
      plugins: [static_layer, obstacle_layer, inflation_layer]
      static_layer:
        plugin: nav2_costmap_2d::StaticLayer
        map_subscribe_transient_local: true
      obstacle_layer:
        plugin: nav2_costmap_2d::ObstacleLayer
        observation_sources: points
        points:
          topic: /camera/camera/depth/color/points
          data_type: PointCloud2
          min_obstacle_height: 0.1
          max_obstacle_height: 1.8
          clearing: true
      inflation_layer:
        plugin: nav2_costmap_2d::InflationLayer
        inflation_radius: 0.6
        cost_scaling_factor: 3.0

planner_server:
  ros__parameters:
    planner_plugins: [GridBased]
    GridBased:
      plugin: nav2_navfn_planner::NavfnPlanner
      allow_unknown: true  # A camera does not see the floor that the robot starts on.

# This controller turns on the spot and then drives forward, so the camera sees the way.
controller_server:
  ros__parameters:
    controller_plugins: [FollowPath]
    FollowPath:
      plugin: nav2_regulated_pure_pursuit_controller::RegulatedPurePursuitController
      desired_linear_vel: 0.4
      rotate_to_heading_angular_vel: 0.8
      transform_tolerance: 0.5

behavior_server:
  ros__parameters:
    transform_tolerance: 0.5

# The last two do not start without these settings. The monitor passes all commands on until you
# enable a source: one that is enabled but silent stops the robot.
collision_monitor:
  ros__parameters:
    base_frame_id: base_link
    polygons: [too_near]
    too_near:
      type: circle
      radius: 0.3
      action_type: stop
    observation_sources: [lidar]
    lidar:
      type: scan
      topic: scan
      enabled: false

docking_server:
  ros__parameters:
    dock_plugins: [dock]
    dock:
      plugin: opennav_docking::SimpleChargingDock
