# ffd_mapper's defaults; docs/map.md explains each. The key /** fits any namespace.
/**:
  ros__parameters:
    map_file: ""
    mode: map
    initial_pose: ""
    planar: false
    map_frame: map
    transform_tolerance: 0.2

    grid_resolution: 0.05
    min_obstacle_height: 0.08
    max_obstacle_height: 1.8
