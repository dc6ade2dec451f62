integration_tests = {
  'clusterctl_check': {'dependencies': [libcluster_dep, jansson]},
  'clusterctl_signing': {'dependencies': [libcluster_dep, jansson]},
}
