integration_tests = {
}
