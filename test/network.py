import functools
import os
import socket


@functools.cache
def _own_domain():
    """A DDS domain that no other run or worker has, and the claim, which ends with the process."""
    claim = socket.socket(socket.AF_UNIX)
    for step in range(80):
        domain = 20 + (os.getpid() + step) % 80
        try:
            claim.bind(f"\0ffd_ros-test-domain-{domain}")  # a name alone; nothing listens
        except OSError:
            continue
        return domain, claim
    raise RuntimeError("other runs have all DDS domains")


def stay_local():
    """Keep nodes that start from now on to this machine, and apart from other runs."""
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    os.environ["ROS_DOMAIN_ID"] = str(_own_domain()[0])
    os.environ.pop("ROS_STATIC_PEERS", None)
    if os.environ.get("ROS_DISTRO") == "humble":
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
