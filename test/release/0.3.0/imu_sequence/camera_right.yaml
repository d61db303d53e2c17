camera_matrix:
  cols: 3
  data: [230.0, 0.0, 187.5, 0.0, 230.0, 119.5, 0.0, 0.0, 1.0]
  rows: 3
distortion_coefficients:
  cols: 5
  data: [0.0, 0.0, 0.0, 0.0, 0.0]
  rows: 1
distortion_model: plumb_bob
image_height: 240
image_width: 376
projection_matrix:
  cols: 4
  data: [230.0, 0.0, 187.5, -57.5, 0.0, 230.0, 119.5, 0.0, 0.0, 0.0, 1.0, 0.0]
  rows: 3
rectification_matrix:
  cols: 3
  data: [1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0]
  rows: 3
