unit_tests = {
  'postcard': {'suites': ['threads']},
  'postcard_vectors': {},
  'support': {},
}
