<?xml version="1.0" encoding="UTF-8"?>
<!--
  Fast DDS's shared-memory segment holds 0.5 MB, so larger frames are late or lost. This adds one of
  64 MB. It helps only in the process that publishes the frames.
  The built-in transports stay as they are, so that ROS's discovery settings keep their effect.
-->
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <transport_descriptors>
    <transport_descriptor>
      <transport_id>large_frames</transport_id>
      <type>SHM</type>
      <segment_size>67108864</segment_size>
    </transport_descriptor>
  </transport_descriptors>
  <participant profile_name="large_frames" is_default_profile="true">
    <rtps>
      <userTransports>
        <transport_id>large_frames</transport_id>
      </userTransports>
    </rtps>
  </participant>
</profiles>
