unit_tests = {
  'support': {},
}
