<?xml version="1.0" encoding="UTF-8"?>
<!-- Replaces the user's Fast DDS profiles in a simulation. An empty path would log an error. -->
<profiles xmlns="http://www.eprosima.com">
  <participant profile_name="unused"/>
</profiles>
