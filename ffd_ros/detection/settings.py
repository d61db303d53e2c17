"""The detector's settings."""

from dataclasses import dataclass

from ffd_ros.settings import Settings, setting


@dataclass(frozen=True)
class DetectorSettings(Settings):
    """The paper's four parameters, and how keypoints are chosen from what they find."""

    num_levels: int = setting(3, "N: scale levels searched, one an octave", (1, 6))
    tau_lc: float = setting(
        0.05,
        "Contrast threshold: a response must reach tau_lc / num_levels (robust: 1.5 times)",
        (0, 1),
    )
    tau_plus: float = setting(0.7, "Blobs are kept up to this anisotropy", (0, 1))
    tau_minus: float = setting(1.5, "Saddles are kept from this anisotropy on", (1, 1000))
    max_keypoints: int = setting(10000, "Most keypoints returned; 0 for all", (0, 100_000_000))
    border: int = setting(18, "Pixels at the image's edge that are not searched", (0, 10000))
    threads: int = setting(0, "Threads a frame; 0 chooses by image size and free cores", (0, 64))
    profile: str = setting(
        "paper",
        "Keypoint rule: the paper's exactly, a more repeatable one, or that ranked for descriptors",
        choices=("paper", "robust", "matching"),
    )
    spread: bool = setting(
        False, "Share max_keypoints evenly over the image instead of taking the strongest"
    )
