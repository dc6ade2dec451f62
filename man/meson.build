# The manual pages, one folder for each section. README.md says where they come from.
man = parts['man'].disable_auto_if(get_option('b_sanitize') != 'none')
man_sections = {}
if man.disabled()
  subdir_done()
endif

# Where there is none by that name, meson gives its own.
man_python = find_program('python3', native: true)

man_sources = {'3': ['--headers', public_headers], '7': ['--headers', public_headers]}

if with_programs
  man_sources += {'5': []}

  # Meson wraps only the first word of a command, so we take the wrapper from the cross file.
  man_wrapper = []
  if meson.is_cross_build() and find_program('exe_wrapper', required: false).found()
    man_wrapper = [find_program('exe_wrapper')]
  endif

  # A program's page is made from its --help. A cross build that can't run ours asks the same
  # version on the build machine.
  foreach section, program : {'1': clusterctl, '8': clusterd}
    if meson.can_run_host_binaries()
      man_sources += {section: ['--program', man_wrapper, program]}
      continue
    endif

    native = find_program(
      program.name(),
      native: true,
      version: meson.project_version(),
      required: false,
    )
    if native.found()
      man_sources += {section: ['--program', native]}
    else
      problem = '@0@(@1@) needs an exe_wrapper, or @0@ @2@ on the build machine'.format(
        program.name(),
        section,
        meson.project_version(),
      )
      assert(man.auto(), problem)
      message(problem + ', and is left out')
    endif
  endforeach
endif

foreach section, sources : man_sources
  man_sections += {
    section: custom_target(
      'man' + section,
      output: 'man' + section,
      depfile: 'man@0@.d'.format(section),
      command: [
        [man_python, '-B', files('generate.py'), '--version', meson.project_version()],
        ['--output', '@OUTPUT@', '--depfile', '@DEPFILE@', sources],
      ],
      install: true,
      install_dir: get_option('mandir'),
      install_tag: 'man',
    ),
  }
endforeach
