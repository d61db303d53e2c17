"""Motion models: what predicts the camera's pose, and who is believed when sensors disagree."""
