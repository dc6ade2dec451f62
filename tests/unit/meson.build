unit_tests = {
  'control_message': {},
  'manifest': {'dependencies': manifest_dep},
  'manifest_errors': {'dependencies': manifest_dep},
  'manifest_schema': {'dependencies': manifest_dep},
  'postcard': {'suites': ['threads']},
  'postcard_vectors': {},
  'principal': {'dependencies': daemon_dep},
  'restart': {'dependencies': restart_dep},
  'ring': {'suites': ['threads']},
  'signature': {'dependencies': manifest_dep},
  'support': {},
  'varpool': {'suites': ['threads']},
}
