# ffd_tracker's defaults; docs/tracker.md explains each. The key /** fits any namespace.
/**:
  ros__parameters:
    max_tracks: 300
    min_distance: 15.0
    window: 15
    forward_backward: 0.5
    ransac_threshold: 1.75
    clahe: false
    max_gap: 1.0

    num_levels: 2
    tau_lc: 0.012
    tau_plus: 0.7
    tau_minus: 1.5
    border: 10
    threads: 0
    profile: robust

    vins: none
    vins_rate: 0.0
    stereo_tolerance: 0.005
    depth_unit: 0.0
    use_imu: true
    imu_calibration: ""
    odom_frame: odom
    base_frame: ""
    base_calibration: ""
    planar: false
    body_frame: ""
    publish_tf: false
    path_length: 1000

    transport: raw
    queue_size: 1
    rectification: auto
    optical_frame: ""
    mask: ""
    range_min: 0.0
    range_max: 0.0
    max_megapixels: 100.0
