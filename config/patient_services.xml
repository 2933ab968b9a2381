<?xml version="1.0" encoding="UTF-8"?>
<!-- Fast DDS drops an answer if the server has not yet found a new client after 0.1 s. -->
<profiles xmlns="http://www.eprosima.com">
  <data_writer profile_name="service">
    <qos>
      <reliability>
        <max_blocking_time><sec>5</sec></max_blocking_time>
      </reliability>
    </qos>
  </data_writer>
</profiles>
