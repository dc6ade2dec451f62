hub_fixture = files('hub_fixture.c')
with_raw_member = {
  'sources': files('raw_member.c'),
  'dependencies': [daemon_support_dep, manifest_dep],
}

integration_tests = {
  'control': with_raw_member,
  'create': with_daemon,
  'daemon': with_daemon,
  'demo': with_daemon,
  'events': with_raw_member,
  'examples': with_daemon,
  'hub': {'sources': hub_fixture},
  'hub_busy': {'sources': hub_fixture},
  'hub_idle': {'sources': hub_fixture},
  'hub_shared': {'sources': hub_fixture},
  'identity': with_raw_member,
  'limits': with_raw_member,
  'member_threads': with_daemon + {'suites': ['threads']},
  'membership': with_daemon,
  'proof': with_raw_member,
  'record': {'dependencies': [daemon_support_dep, libcluster_dep, sodium]},
  'rendering': with_daemon,
  'revoke': with_daemon,
  'rights': with_raw_member,
  'spawn': with_daemon,
  'streams': {'sources': hub_fixture},
  'threads': {'sources': hub_fixture, 'suites': ['threads']},
  'calls': {'sources': hub_fixture},
  'clusterctl_check': {'dependencies': [libcluster_dep, jansson]},
  'clusterctl_inspect': {'sources': hub_fixture, 'dependencies': [libcluster_dep, jansson]},
  'clusterctl_signing': {'dependencies': [libcluster_dep, jansson]},
}
