<!-- Fast DDS asks for acknowledgements every 3 s, which each test would wait for at both ends. -->
<dds xmlns="http://www.eprosima.com"><profiles>
  <data_writer profile_name="brisk" is_default_profile="true">
    <times><heartbeat_period><sec>0</sec><nanosec>50000000</nanosec></heartbeat_period></times>
  </data_writer>
</profiles></dds>
