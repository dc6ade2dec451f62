# Compiled once. Each test names those that it links, since two may define the same function.
fixtures = static_library(
  'test-fixtures',
  files(
    'actor_fixture.c',
    'adoption_fixture.c',
    'amend_fixture.c',
    'bus_fixture.c',
    'grain_fixture.c',
    'hub_fixture.c',
    'machine.c',
    'raw_member.c',
    'state_fixture.c',
    'supervision_fixture.c',
  ),
  dependencies: [support_dep, jansson, sodium, libsystemd],
)

# Too slow under a sanitizer for what they would add to the others, or unable to run there.
plain_only = {'sanitized': false}

hub_fixture = fixtures.extract_objects('hub_fixture.c')
with_raw_member = {
  'objects': fixtures.extract_objects('raw_member.c'),
  'dependencies': [daemon_support_dep, manifest_dep],
}
with_machine = with_daemon + {'objects': fixtures.extract_objects('machine.c')}
with_supervision = with_daemon + {'objects': fixtures.extract_objects('supervision_fixture.c')}
with_state = {'objects': fixtures.extract_objects('state_fixture.c'), 'dependencies': [daemon_support_dep, state_dep]}
with_bus = {
  'objects': fixtures.extract_objects('bus_fixture.c', 'machine.c'),
  'dependencies': [systemd_support_dep, libcluster_dep, libsystemd],
}
with_actors = {'objects': fixtures.extract_objects('actor_fixture.c'), 'dependencies': libcluster_actor_dep}
with_grains = with_actors + {'objects': fixtures.extract_objects('actor_fixture.c', 'grain_fixture.c')}

adoption_fixture = fixtures.extract_objects('adoption_fixture.c', 'supervision_fixture.c')

integration_tests = {
  'adoption': with_daemon + {'objects': adoption_fixture},
  'adoption_hostile': with_raw_member + {
    'objects': [adoption_fixture, fixtures.extract_objects('machine.c', 'raw_member.c')],
  },
  'adoption_revoke': with_raw_member + {'objects': [adoption_fixture, fixtures.extract_objects('raw_member.c')]},
  'adoption_supervision': with_daemon + {'objects': [adoption_fixture, fixtures.extract_objects('machine.c')]},
  'adoption_systemd': {
    'objects': adoption_fixture,
    'dependencies': [systemd_support_dep, libcluster_dep],
  },
  'actor_supervision': with_actors,
  'actor_threads': with_grains + {'suites': ['threads']},
  'actors': with_actors,
  'amend': with_state + {'objects': fixtures.extract_objects('amend_fixture.c', 'state_fixture.c')},
  'amend_moments': with_state + {'objects': fixtures.extract_objects('amend_fixture.c', 'state_fixture.c')},
  'apply': with_state,
  'apply_faults': with_state + plain_only,
  'bus': with_bus,
  'bus_outage': with_bus,
  'bus_rights': {
    'objects': fixtures.extract_objects('bus_fixture.c', 'machine.c', 'raw_member.c'),
    'dependencies': [systemd_support_dep, manifest_dep, libsystemd],
  },
  'containment': with_machine,
  'control': with_raw_member,
  'crashes': with_machine,
  'create': with_daemon,
  'daemon': with_daemon,
  'demo': with_daemon + plain_only,
  'events': with_raw_member,
  'examples': with_daemon,
  'excess': with_state + {'objects': fixtures.extract_objects('raw_member.c', 'state_fixture.c')},
  'fanout': {'objects': hub_fixture},
  'failure': with_supervision,
  'grain_claims': with_grains,
  'grain_faults': with_grains,
  'grain_peers': with_grains + {'suites': ['threads']},
  'grain_store': with_grains + {'dependencies': [libcluster_actor_dep, lmdb, sodium]},
  'grains': with_grains,
  'handlers': {'objects': hub_fixture},
  'holds': {'objects': hub_fixture},
  'hub': {'objects': hub_fixture},
  'hub_busy': {'objects': hub_fixture},
  'hub_idle': {'objects': hub_fixture},
  'hub_shared': {'objects': hub_fixture},
  'identity': with_raw_member,
  'idle': with_daemon + plain_only,
  'ledger': {
    'objects': [with_grains['objects'], fixtures.extract_objects('machine.c')],
    'dependencies': [daemon_support_dep, libcluster_actor_dep],
  },
  'limits': with_raw_member,
  'lingering': with_raw_member,
  'member_threads': with_daemon + {'suites': ['threads']},
  'membership': with_daemon,
  'metrics': with_raw_member,
  'mistakes': with_daemon + {'objects': hub_fixture},
  'old_kernel': plain_only + {
    'objects': adoption_fixture,
    'dependencies': [daemon_support_dep, libcluster_dep, sodium, dependency('libseccomp')],
  },
  'order': with_supervision,
  'output': with_machine,
  'policies': with_raw_member,
  'proof': with_raw_member,
  'record': {'dependencies': [daemon_support_dep, libcluster_dep, sodium]},
  'reexec': with_daemon + {'objects': adoption_fixture},
  'rendering': with_daemon,
  'revoke': with_daemon,
  'rights': with_raw_member,
  'sandbox': with_machine,
  'saved_files': with_state,
  'spawn': with_daemon,
  'state_boot': with_state,
  'state_live': with_state,
  'standby': with_supervision,
  'stored_history': with_daemon,
  'streams': {'objects': hub_fixture},
  'system_unit': with_bus + plain_only,
  'systemd': with_systemd + {'objects': fixtures.extract_objects('machine.c')},
  'threads': {'objects': hub_fixture, 'suites': ['threads']},
  'top': with_daemon,
  'users_text': {
    'objects': fixtures.extract_objects('bus_fixture.c', 'machine.c'),
    'dependencies': [systemd_support_dep, core_dep, libsystemd],
  },
  'visits': with_raw_member,
  'wall_clock': with_supervision + plain_only,
  'watchdog': with_supervision,
  'withdrawal': with_daemon,
  'calls': {'objects': hub_fixture},
  'clusterctl_check': {'dependencies': [libcluster_dep, jansson]},
  'clusterctl_inspect': {'objects': hub_fixture, 'dependencies': [libcluster_dep, jansson]},
  'clusterctl_signing': {'dependencies': [libcluster_dep, jansson]},
}

if with_bench
  integration_tests += {'bench': with_daemon + plain_only}
endif
