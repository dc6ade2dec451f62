hub_fixture = files('hub_fixture.c')
with_raw_member = {
  'sources': files('raw_member.c'),
  'dependencies': [daemon_support_dep, manifest_dep],
}
with_machine = with_daemon + {'sources': files('machine.c')}
with_supervision = with_daemon + {'sources': files('supervision_fixture.c')}

integration_tests = {
  'containment': with_machine,
  'control': with_raw_member,
  'crashes': with_machine,
  'create': with_daemon,
  'daemon': with_daemon,
  'demo': with_daemon,
  'events': with_raw_member,
  'examples': with_daemon,
  'failure': with_supervision,
  'handlers': {'sources': hub_fixture},
  'hub': {'sources': hub_fixture},
  'hub_busy': {'sources': hub_fixture},
  'hub_idle': {'sources': hub_fixture},
  'hub_shared': {'sources': hub_fixture},
  'identity': with_raw_member,
  'limits': with_raw_member,
  'member_threads': with_daemon + {'suites': ['threads']},
  'membership': with_daemon,
  'order': with_supervision,
  'output': with_machine,
  'proof': with_raw_member,
  'record': {'dependencies': [daemon_support_dep, libcluster_dep, sodium]},
  'rendering': with_daemon,
  'revoke': with_daemon,
  'rights': with_raw_member,
  'sandbox': with_machine,
  'spawn': with_daemon,
  'streams': {'sources': hub_fixture},
  'threads': {'sources': hub_fixture, 'suites': ['threads']},
  'watchdog': with_supervision,
  'calls': {'sources': hub_fixture},
  'clusterctl_check': {'dependencies': [libcluster_dep, jansson]},
  'clusterctl_inspect': {'sources': hub_fixture, 'dependencies': [libcluster_dep, jansson]},
  'clusterctl_signing': {'dependencies': [libcluster_dep, jansson]},
}
