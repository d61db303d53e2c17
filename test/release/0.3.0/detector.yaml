# ffd_detector's defaults; docs/detector.md explains each. The key /** fits any namespace.
/**:
  ros__parameters:
    num_levels: 3
    tau_lc: 0.05
    tau_plus: 0.7
    tau_minus: 1.5
    max_keypoints: 10000
    border: 18
    threads: 0
    profile: paper
    spread: false
    orientation: false
    descriptor: none
    upright: false

    transport: raw
    queue_size: 1
    rectification: auto
    optical_frame: ""
    mask: ""
    range_min: 0.0
    range_max: 0.0
    max_megapixels: 100.0
