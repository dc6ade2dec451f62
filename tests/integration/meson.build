hub_fixture = files('hub_fixture.c')

integration_tests = {
  'calls': {'sources': hub_fixture},
  'clusterctl_check': {'dependencies': [libcluster_dep, jansson]},
  'clusterctl_signing': {'dependencies': [libcluster_dep, jansson]},
}
