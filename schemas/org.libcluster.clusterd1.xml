<!DOCTYPE node PUBLIC "-//freedesktop//DTD D-BUS Object Introspection 1.0//EN"
  "http://www.freedesktop.org/standards/dbus/1.0/introspect.dtd">
<!-- The interfaces of clusterd on D-Bus. Later versions may add to them. -->
<node>
  <!-- At /org/libcluster/clusterd1. An empty role means the whole cluster. -->
  <interface name="org.libcluster.clusterd1.Manager">
    <property name="Version" type="s" access="read">
      <annotation name="org.freedesktop.DBus.Property.EmitsChangedSignal" value="const"/>
    </property>
    <!-- Name, generation, state and object of each cluster that the caller may read. -->
    <method name="List">
      <arg name="clusters" type="a(stso)" direction="out"/>
    </method>
    <!-- The "status" of reports.schema.json. -->
    <method name="Status">
      <arg name="cluster" type="s" direction="in"/>
      <arg name="json" type="s" direction="out"/>
    </method>
    <method name="GetCluster">
      <arg name="cluster" type="s" direction="in"/>
      <arg name="object" type="o" direction="out"/>
    </method>
    <!-- The path is not opened. It names the manifest, and the folder of relative programs. -->
    <method name="Create">
      <arg name="path" type="s" direction="in"/>
      <arg name="manifest" type="ay" direction="in"/>
      <arg name="signature" type="ay" direction="in"/>
      <arg name="wait" type="b" direction="in"/>
      <arg name="object" type="o" direction="out"/>
    </method>
    <!-- Reads the manifest and PATH.minisig. Only for root and the daemon's own user. -->
    <method name="CreateFromFile">
      <arg name="path" type="s" direction="in"/>
      <arg name="wait" type="b" direction="in"/>
      <arg name="object" type="o" direction="out"/>
    </method>
    <method name="Revoke">
      <arg name="cluster" type="s" direction="in"/>
      <arg name="role" type="s" direction="in"/>
      <arg name="reason" type="s" direction="in"/>
      <arg name="proven" type="b" direction="out"/>
      <arg name="killed" type="as" direction="out"/>
      <arg name="pending" type="as" direction="out"/>
    </method>
    <method name="RevokeChannel">
      <arg name="cluster" type="s" direction="in"/>
      <arg name="host" type="s" direction="in"/>
      <arg name="guest" type="s" direction="in"/>
      <arg name="reason" type="s" direction="in"/>
      <arg name="proven" type="b" direction="out"/>
      <arg name="killed" type="as" direction="out"/>
      <arg name="pending" type="as" direction="out"/>
    </method>
    <method name="Start">
      <arg name="cluster" type="s" direction="in"/>
      <arg name="role" type="s" direction="in"/>
    </method>
    <method name="Stop">
      <arg name="cluster" type="s" direction="in"/>
      <arg name="role" type="s" direction="in"/>
    </method>
    <method name="Restart">
      <arg name="cluster" type="s" direction="in"/>
      <arg name="role" type="s" direction="in"/>
    </method>
    <method name="Reset">
      <arg name="cluster" type="s" direction="in"/>
      <arg name="role" type="s" direction="in"/>
    </method>
    <!-- On the system bus, signals go only to those who have called this. -->
    <method name="Subscribe"/>
    <method name="Unsubscribe"/>
    <!-- A new generation of a listed cluster is a change of its properties instead. -->
    <signal name="ClusterAdded">
      <arg name="cluster" type="s"/>
      <arg name="object" type="o"/>
    </signal>
    <!-- It is no longer listed, or the subscriber may no longer read it. -->
    <signal name="ClusterRemoved">
      <arg name="cluster" type="s"/>
      <arg name="object" type="o"/>
    </signal>
  </interface>

  <!-- At /org/libcluster/clusterd1/cluster/NAME. -->
  <interface name="org.libcluster.clusterd1.Cluster">
    <property name="Name" type="s" access="read">
      <annotation name="org.freedesktop.DBus.Property.EmitsChangedSignal" value="const"/>
    </property>
    <property name="Generation" type="t" access="read"/>
    <!-- forming, active, revoking or revoked -->
    <property name="State" type="s" access="read"/>
    <!-- Why it was revoked; empty before that. -->
    <property name="Reason" type="s" access="read"/>
    <property name="Serial" type="t" access="read"/>
    <property name="ManifestSha256" type="s" access="read"/>
    <!-- The roles that the boot gate waits for. -->
    <property name="Awaited" type="as" access="read"/>
    <property name="Members" type="ao" access="read"/>
    <!-- Host and guest of each open channel. -->
    <property name="Channels" type="a(ss)" access="read"/>
    <!-- Whether it is revoked, and the kernel has sealed every channel. -->
    <property name="Proven" type="b" access="read"/>
  </interface>

  <!-- At /org/libcluster/clusterd1/cluster/NAME/ROLE/INSTANCE. -->
  <interface name="org.libcluster.clusterd1.Member">
    <property name="Cluster" type="o" access="read">
      <annotation name="org.freedesktop.DBus.Property.EmitsChangedSignal" value="const"/>
    </property>
    <property name="Role" type="s" access="read">
      <annotation name="org.freedesktop.DBus.Property.EmitsChangedSignal" value="const"/>
    </property>
    <property name="Instance" type="u" access="read">
      <annotation name="org.freedesktop.DBus.Property.EmitsChangedSignal" value="const"/>
    </property>
    <property name="Incarnation" type="t" access="read"/>
    <!-- expected, joined or departed -->
    <property name="State" type="s" access="read"/>
    <!-- starting, running, backoff, stopped, failed or quarantined -->
    <property name="Lifecycle" type="s" access="read"/>
    <!-- 0 when nothing runs. -->
    <property name="Pid" type="u" access="read"/>
    <property name="Restarts" type="t" access="read"/>
    <property name="Required" type="b" access="read"/>
    <property name="Revoked" type="b" access="read"/>
  </interface>
</node>
