"""What a running node shows of itself."""

from rcl_interfaces.srv import DescribeParameters, GetParameters
from rclpy.parameter import parameter_value_to_python


def parameters(probe, node, names):
    """Each one's value, range, choices, and whether it is fixed."""
    values = probe.call(GetParameters, f"{node}/get_parameters", names=names).values
    described = probe.call(DescribeParameters, f"{node}/describe_parameters", names=names)
    result = {}
    for name, value, descriptor in zip(names, values, described.descriptors, strict=True):
        ranges = [*descriptor.integer_range, *descriptor.floating_point_range]
        choices = descriptor.additional_constraints.partition("one of ")[2]
        result[name] = {
            "value": parameter_value_to_python(value),
            "range": [end for each in ranges for end in (each.from_value, each.to_value)],
            "choices": choices.split(", ") if choices else [],
            "fixed": descriptor.read_only,
        }
    return result


def endpoints(probe, node):
    """Lines like "publisher ffd_detector/keypoints sensor_msgs/msg/PointCloud2"."""
    if (node, probe.namespace) not in probe.node.get_node_names_and_namespaces():
        return set()
    return {
        f"{role} {name.removeprefix(probe.namespace + '/')} {kind}"
        for role, lookup in (
            ("publisher", probe.node.get_publisher_names_and_types_by_node),
            ("subscriber", probe.node.get_subscriber_names_and_types_by_node),
            ("service", probe.node.get_service_names_and_types_by_node),
        )
        for name, kinds in lookup(node, probe.namespace)
        for kind in kinds
    }


def cloud_fields(cloud):
    return [[field.name, field.offset, field.datatype, field.count] for field in cloud.fields]
