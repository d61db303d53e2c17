# ffd_mapper's defaults; docs/map.md explains each. The key /** fits any namespace.
/**:
  ros__parameters:
    map_file: ""
    mode: map
    map_frame: map
    transform_tolerance: 0.2
