hub_fixture = files('hub_fixture.c')
with_raw_member = {
  'sources': files('raw_member.c'),
  'dependencies': [daemon_support_dep, manifest_dep],
}
with_machine = with_daemon + {'sources': files('machine.c')}
with_supervision = with_daemon + {'sources': files('supervision_fixture.c')}
with_state = {'sources': files('state_fixture.c'), 'dependencies': [daemon_support_dep, state_dep]}
with_bus = {
  'sources': files('bus_fixture.c', 'machine.c'),
  'dependencies': [systemd_support_dep, libcluster_dep, dependency('libsystemd')],
}
with_actors = {'sources': files('actor_fixture.c'), 'dependencies': libcluster_actor_dep}
with_grains = with_actors + {'sources': files('actor_fixture.c', 'grain_fixture.c')}

integration_tests = {
  'actor_supervision': with_actors,
  'actors': with_actors,
  'apply': with_state,
  'apply_faults': with_state,
  'bench': with_daemon,
  'bus': with_bus,
  'bus_outage': with_bus,
  'bus_rights': with_bus,
  'containment': with_machine,
  'control': with_raw_member,
  'crashes': with_machine,
  'create': with_daemon,
  'daemon': with_daemon,
  'demo': with_daemon,
  'events': with_raw_member,
  'examples': with_daemon,
  'failure': with_supervision,
  'grains': with_grains,
  'handlers': {'sources': hub_fixture},
  'hub': {'sources': hub_fixture},
  'hub_busy': {'sources': hub_fixture},
  'hub_idle': {'sources': hub_fixture},
  'hub_shared': {'sources': hub_fixture},
  'identity': with_raw_member,
  'limits': with_raw_member,
  'lingering': with_raw_member,
  'member_threads': with_daemon + {'suites': ['threads']},
  'membership': with_daemon,
  'metrics': with_raw_member,
  'order': with_supervision,
  'output': with_machine,
  'policies': with_raw_member,
  'proof': with_raw_member,
  'record': {'dependencies': [daemon_support_dep, libcluster_dep, sodium]},
  'rendering': with_daemon,
  'revoke': with_daemon,
  'rights': with_raw_member,
  'sandbox': with_machine,
  'spawn': with_daemon,
  'state_boot': with_state,
  'state_live': with_state,
  'streams': {'sources': hub_fixture},
  'systemd': with_systemd + {'sources': files('machine.c')},
  'threads': {'sources': hub_fixture, 'suites': ['threads']},
  'top': with_daemon,
  'visits': with_raw_member,
  'watchdog': with_supervision,
  'withdrawal': with_daemon,
  'calls': {'sources': hub_fixture},
  'clusterctl_check': {'dependencies': [libcluster_dep, jansson]},
  'clusterctl_inspect': {'sources': hub_fixture, 'dependencies': [libcluster_dep, jansson]},
  'clusterctl_signing': {'dependencies': [libcluster_dep, jansson]},
}
