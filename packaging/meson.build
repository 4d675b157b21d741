prefix = get_option('prefix')
program = prefix / get_option('bindir') / 'augurfs'
is_system = prefix in ['/usr', '/usr/local']

# mount(8) looks for helpers only in /sbin, which is /usr/sbin.
helper_dir = get_option('mount_helper_dir')
if helper_dir == ''
  helper_dir = prefix == '/usr/local' ? '/sbin' : get_option('sbindir')
endif
beside_bin = helper_dir == 'sbin' and get_option('bindir') == 'bin'
foreach type : ['augurfs', 'fuse.augurfs']
  install_symlink('mount.' + type, pointing_to: beside_bin ? '../bin/augurfs' : program, install_dir: helper_dir)
endforeach

system_units = 'lib/systemd/system'
# The second is for ~/.local.
user_units = is_system ? 'lib/systemd/user' : get_option('datadir') / 'systemd/user'
foreach unit, folder : {'augurfs@.service': system_units, 'augurfs-root@.service': system_units, 'augurfs.service': user_units}
  configure_file(input: 'systemd' / unit + '.in', output: unit, configuration: {'program': program}, install_dir: folder)
endforeach
install_data('systemd/augurfs.target', install_dir: system_units)
install_data('systemd/user-after-augurfs.conf', rename: 'augurfs.conf', install_dir: system_units / 'user@.service.d')

doc_dir = get_option('datadir') / 'doc/augurfs'
install_data('augurfs.conf', install_dir: doc_dir / 'examples')
install_data('../README.md', install_dir: doc_dir)
install_subdir('../docs', install_dir: doc_dir)

# The program itself says which commands and flags it has.
if meson.can_run_host_binaries()
  python = find_program('python3')
  described = []
  foreach kind, place : {
    'man': ['augurfs.1', get_option('mandir') / 'man1'],
    'bash': ['augurfs', get_option('datadir') / 'bash-completion/completions'],
    'zsh': ['_augurfs', get_option('zsh_completion_dir')],
    'fish': ['augurfs.fish', get_option('datadir') / 'fish/vendor_completions.d'],
  }
    described += custom_target(
      'describe-' + kind,
      output: place[0],
      command: [python, '-B', files('describe.py'), kind, augurfs],
      depend_files: ['augurfs.1.in', 'completions.py', 'definition.py', 'manual.py'],
      capture: true,
      install: true,
      install_dir: place[1],
    )
  endforeach
  alias_target('described', described)
  foreach type : ['augurfs', 'fuse.augurfs']
    install_data('mount.augurfs.8', rename: 'mount.' + type + '.8', install_dir: get_option('mandir') / 'man8')
  endforeach
else
  warning('the program cannot be run here, so there will be no man page and no completions')
endif
