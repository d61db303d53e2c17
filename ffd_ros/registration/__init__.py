"""The pose of one view from another by their features, for relocalisation and for maps."""
