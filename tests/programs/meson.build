# Programs that tests start, as 'NAME': {OPTIONS} for NAME.c, with 'dependencies' and 'sources'
# as for a test. test_program("NAME") finds one.
test_programs = {
  'puppet': {'dependencies': core_dep}, # static, so that a copy runs anywhere
  'test-guest': {},
  'ticket-relay': {'dependencies': []},
  'ward': {'dependencies': core_dep},
}

foreach name, options : test_programs
  executable(
    name,
    [name + '.c', options.get('sources', [])],
    include_directories: support_includes,
    dependencies: options.get('dependencies', [libcluster_dep, threads]),
  )
endforeach

# A sanitizer would catch its faults. The second has the addresses that the linker gave it.
foreach name, pie : {'culprit': true, 'culprit-fixed': false}
  executable(
    name,
    'culprit.c',
    include_directories: support_includes,
    dependencies: threads,
    pie: pie,
    link_args: pie ? [] : ['-no-pie'],
    override_options: ['b_sanitize=none', 'debug=true'],
  )
endforeach
