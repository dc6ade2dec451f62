daemon_sources += files(
  'crash.c',
  'crew.c',
  'memory.c',
  'notifier.c',
  'program.c',
  'recipe.c',
  'reshuffle.c',
  'resumption.c',
  'run.c',
  'sequence.c',
  'spawn.c',
  'standby.c',
  'succession.c',
  'supervisor.c',
  'tombstones.c',
  'unit.c',
  'verdict.c',
  'watchdog.c',
)

# The process itself: what it starts in, what confines it, and what is known of its end.
daemon_sources += files(
  'cgroup.c',
  'delegation.c',
  'filter.c',
  'foster.c',
  'kin.c',
  'landlock.c',
  'launch.c',
  'machine.c',
  'orphans.c',
  'output.c',
  'paths.c',
  'site.c',
)
daemon_dependencies += dependency('libseccomp')

bpf = bpf.require(
  host_machine.cpu_family() in ['x86_64', 'aarch64'],
  error_message: 'the BPF program knows only the registers of x86_64 and aarch64',
)
libbpf = dependency('libbpf', version: '>=1.0', required: bpf)
bpf_compiler = find_program('clang', required: bpf)
with_bpf = libbpf.found() and bpf_compiler.found()

if with_bpf
  multiarch = run_command(cc.cmd_array(), '-print-multiarch', check: false).stdout().strip()
  bpf_object = custom_target(
    input: 'fault.bpf.c',
    output: 'fault.bpf.o',
    depend_files: 'fault.bpf.h',
    command: [
      bpf_compiler, '-target', 'bpf', '-O2', '-g', '-Wall', '-Werror',
      '-DTARGET_' + host_machine.cpu_family(),
      '-idirafter', libbpf.get_variable('includedir'),
      '-idirafter', '/usr/include' / multiarch,
      '-c', '@INPUT@', '-o', '@OUTPUT@',
    ],
  )
  daemon_sources += files('faults.c')
  daemon_sources += custom_target(
    input: bpf_object,
    output: 'fault.bpf.inc',
    command: ['sh', '-c', 'od -An -v -tu1 "$0" | sed "s/[0-9][0-9]*/&,/g"', '@INPUT@'],
    capture: true,
  )
  daemon_dependencies += libbpf
else
  daemon_sources += files('faults-absent.c')
endif
