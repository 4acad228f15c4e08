<?xml version="1.0"?>
<!-- A quadruped of 14 kg. With all joints at zero its legs are bent by 0.6 rad, as it stands. -->
<robot name="quadruped">
  <material name="shell"><color rgba="0.9 0.55 0.15 1"/></material>
  <material name="leg"><color rgba="0.3 0.33 0.38 1"/></material>
  <link name="trunk">
    <inertial><mass value="8"/><inertia ixx="0.033" ixy="0" ixz="0" iyy="0.173" iyz="0" izz="0.193"/></inertial>
    <visual><geometry><box size="0.5 0.2 0.1"/></geometry><material name="shell"/></visual>
    <collision><geometry><box size="0.5 0.2 0.1"/></geometry></collision>
  </link>

  <joint name="front_left_roll" type="revolute">
    <parent link="trunk"/><child link="front_left_hip"/>
    <origin xyz="0.2 0.1 0" rpy="0 0 0"/><axis xyz="1 0 0"/>
    <limit lower="-0.7" upper="0.7" effort="30" velocity="20"/><dynamics damping="0.05"/>
  </joint>
  <link name="front_left_hip">
    <inertial><mass value="0.5"/><inertia ixx="3e-4" ixy="0" ixz="0" iyy="3e-4" iyz="0" izz="3e-4"/></inertial>
    <visual><geometry><sphere radius="0.045"/></geometry><material name="leg"/></visual>
  </link>
  <joint name="front_left_pitch" type="revolute">
    <parent link="front_left_hip"/><child link="front_left_thigh"/>
    <origin xyz="0 0.04 0" rpy="0 0.6 0"/><axis xyz="0 1 0"/>
    <limit lower="-1.5" upper="1.5" effort="30" velocity="20"/><dynamics damping="0.05"/>
  </joint>
  <link name="front_left_thigh">
    <inertial>
      <origin xyz="0 0 -0.1"/><mass value="0.7"/>
      <inertia ixx="2.4e-3" ixy="0" ixz="0" iyy="2.4e-3" iyz="0" izz="1.4e-4"/>
    </inertial>
    <visual>
      <origin xyz="0 0 -0.1"/><material name="leg"/>
      <geometry><cylinder radius="0.02" length="0.2"/></geometry>
    </visual>
  </link>
  <joint name="front_left_knee" type="revolute">
    <parent link="front_left_thigh"/><child link="front_left_shank"/>
    <origin xyz="0 0 -0.2" rpy="0 -1.2 0"/><axis xyz="0 1 0"/>
    <limit lower="-1.2" upper="1.2" effort="30" velocity="20"/><dynamics damping="0.05"/>
  </joint>
  <link name="front_left_shank">
    <inertial>
      <origin xyz="0 0 -0.1"/><mass value="0.3"/>
      <inertia ixx="1e-3" ixy="0" ixz="0" iyy="1e-3" iyz="0" izz="2e-5"/>
    </inertial>
    <visual>
      <origin xyz="0 0 -0.1"/><material name="leg"/>
      <geometry><cylinder radius="0.012" length="0.2"/></geometry>
    </visual>
    <visual><origin xyz="0 0 -0.2"/><geometry><sphere radius="0.02"/></geometry></visual>
    <collision><origin xyz="0 0 -0.2"/><geometry><sphere radius="0.02"/></geometry></collision>
  </link>

  <joint name="front_right_roll" type="revolute">
    <parent link="trunk"/><child link="front_right_hip"/>
    <origin xyz="0.2 -0.1 0" rpy="0 0 0"/><axis xyz="1 0 0"/>
    <limit lower="-0.7" upper="0.7" effort="30" velocity="20"/><dynamics damping="0.05"/>
  </joint>
  <link name="front_right_hip">
    <inertial><mass value="0.5"/><inertia ixx="3e-4" ixy="0" ixz="0" iyy="3e-4" iyz="0" izz="3e-4"/></inertial>
    <visual><geometry><sphere radius="0.045"/></geometry><material name="leg"/></visual>
  </link>
  <joint name="front_right_pitch" type="revolute">
    <parent link="front_right_hip"/><child link="front_right_thigh"/>
    <origin xyz="0 -0.04 0" rpy="0 0.6 0"/><axis xyz="0 1 0"/>
    <limit lower="-1.5" upper="1.5" effort="30" velocity="20"/><dynamics damping="0.05"/>
  </joint>
  <link name="front_right_thigh">
    <inertial>
      <origin xyz="0 0 -0.1"/><mass value="0.7"/>
      <inertia ixx="2.4e-3" ixy="0" ixz="0" iyy="2.4e-3" iyz="0" izz="1.4e-4"/>
    </inertial>
    <visual>
      <origin xyz="0 0 -0.1"/><material name="leg"/>
      <geometry><cylinder radius="0.02" length="0.2"/></geometry>
    </visual>
  </link>
  <joint name="front_right_knee" type="revolute">
    <parent link="front_right_thigh"/><child link="front_right_shank"/>
    <origin xyz="0 0 -0.2" rpy="0 -1.2 0"/><axis xyz="0 1 0"/>
    <limit lower="-1.2" upper="1.2" effort="30" velocity="20"/><dynamics damping="0.05"/>
  </joint>
  <link name="front_right_shank">
    <inertial>
      <origin xyz="0 0 -0.1"/><mass value="0.3"/>
      <inertia ixx="1e-3" ixy="0" ixz="0" iyy="1e-3" iyz="0" izz="2e-5"/>
    </inertial>
    <visual>
      <origin xyz="0 0 -0.1"/><material name="leg"/>
      <geometry><cylinder radius="0.012" length="0.2"/></geometry>
    </visual>
    <visual><origin xyz="0 0 -0.2"/><geometry><sphere radius="0.02"/></geometry></visual>
    <collision><origin xyz="0 0 -0.2"/><geometry><sphere radius="0.02"/></geometry></collision>
  </link>

  <joint name="rear_left_roll" type="revolute">
    <parent link="trunk"/><child link="rear_left_hip"/>
    <origin xyz="-0.2 0.1 0" rpy="0 0 0"/><axis xyz="1 0 0"/>
    <limit lower="-0.7" upper="0.7" effort="30" velocity="20"/><dynamics damping="0.05"/>
  </joint>
  <link name="rear_left_hip">
    <inertial><mass value="0.5"/><inertia ixx="3e-4" ixy="0" ixz="0" iyy="3e-4" iyz="0" izz="3e-4"/></inertial>
    <visual><geometry><sphere radius="0.045"/></geometry><material name="leg"/></visual>
  </link>
  <joint name="rear_left_pitch" type="revolute">
    <parent link="rear_left_hip"/><child link="rear_left_thigh"/>
    <origin xyz="0 0.04 0" rpy="0 0.6 0"/><axis xyz="0 1 0"/>
    <limit lower="-1.5" upper="1.5" effort="30" velocity="20"/><dynamics damping="0.05"/>
  </joint>
  <link name="rear_left_thigh">
    <inertial>
      <origin xyz="0 0 -0.1"/><mass value="0.7"/>
      <inertia ixx="2.4e-3" ixy="0" ixz="0" iyy="2.4e-3" iyz="0" izz="1.4e-4"/>
    </inertial>
    <visual>
      <origin xyz="0 0 -0.1"/><material name="leg"/>
      <geometry><cylinder radius="0.02" length="0.2"/></geometry>
    </visual>
  </link>
  <joint name="rear_left_knee" type="revolute">
    <parent link="rear_left_thigh"/><child link="rear_left_shank"/>
    <origin xyz="0 0 -0.2" rpy="0 -1.2 0"/><axis xyz="0 1 0"/>
    <limit lower="-1.2" upper="1.2" effort="30" velocity="20"/><dynamics damping="0.05"/>
  </joint>
  <link name="rear_left_shank">
    <inertial>
      <origin xyz="0 0 -0.1"/><mass value="0.3"/>
      <inertia ixx="1e-3" ixy="0" ixz="0" iyy="1e-3" iyz="0" izz="2e-5"/>
    </inertial>
    <visual>
      <origin xyz="0 0 -0.1"/><material name="leg"/>
      <geometry><cylinder radius="0.012" length="0.2"/></geometry>
    </visual>
    <visual><origin xyz="0 0 -0.2"/><geometry><sphere radius="0.02"/></geometry></visual>
    <collision><origin xyz="0 0 -0.2"/><geometry><sphere radius="0.02"/></geometry></collision>
  </link>

  <joint name="rear_right_roll" type="revolute">
    <parent link="trunk"/><child link="rear_right_hip"/>
    <origin xyz="-0.2 -0.1 0" rpy="0 0 0"/><axis xyz="1 0 0"/>
    <limit lower="-0.7" upper="0.7" effort="30" velocity="20"/><dynamics damping="0.05"/>
  </joint>
  <link name="rear_right_hip">
    <inertial><mass value="0.5"/><inertia ixx="3e-4" ixy="0" ixz="0" iyy="3e-4" iyz="0" izz="3e-4"/></inertial>
    <visual><geometry><sphere radius="0.045"/></geometry><material name="leg"/></visual>
  </link>
  <joint name="rear_right_pitch" type="revolute">
    <parent link="rear_right_hip"/><child link="rear_right_thigh"/>
    <origin xyz="0 -0.04 0" rpy="0 0.6 0"/><axis xyz="0 1 0"/>
    <limit lower="-1.5" upper="1.5" effort="30" velocity="20"/><dynamics damping="0.05"/>
  </joint>
  <link name="rear_right_thigh">
    <inertial>
      <origin xyz="0 0 -0.1"/><mass value="0.7"/>
      <inertia ixx="2.4e-3" ixy="0" ixz="0" iyy="2.4e-3" iyz="0" izz="1.4e-4"/>
    </inertial>
    <visual>
      <origin xyz="0 0 -0.1"/><material name="leg"/>
      <geometry><cylinder radius="0.02" length="0.2"/></geometry>
    </visual>
  </link>
  <joint name="rear_right_knee" type="revolute">
    <parent link="rear_right_thigh"/><child link="rear_right_shank"/>
    <origin xyz="0 0 -0.2" rpy="0 -1.2 0"/><axis xyz="0 1 0"/>
    <limit lower="-1.2" upper="1.2" effort="30" velocity="20"/><dynamics damping="0.05"/>
  </joint>
  <link name="rear_right_shank">
    <inertial>
      <origin xyz="0 0 -0.1"/><mass value="0.3"/>
      <inertia ixx="1e-3" ixy="0" ixz="0" iyy="1e-3" iyz="0" izz="2e-5"/>
    </inertial>
    <visual>
      <origin xyz="0 0 -0.1"/><material name="leg"/>
      <geometry><cylinder radius="0.012" length="0.2"/></geometry>
    </visual>
    <visual><origin xyz="0 0 -0.2"/><geometry><sphere radius="0.02"/></geometry></visual>
    <collision><origin xyz="0 0 -0.2"/><geometry><sphere radius="0.02"/></geometry></collision>
  </link>
</robot>
