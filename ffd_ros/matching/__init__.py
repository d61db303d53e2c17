"""Matching two images by aligning patches, from seeds that descriptors give."""
