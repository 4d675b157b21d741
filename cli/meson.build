cli_needs = [fs]
cli_library = static_library(
  'cli',
  'able.cpp',
  'analyze.cpp',
  'client.cpp',
  'cold.cpp',
  'dash_o.cpp',
  'errand.cpp',
  'evaluate.cpp',
  'explain.cpp',
  'mount.cpp',
  'plot.cpp',
  'progress.cpp',
  'repack.cpp',
  'status.cpp',
  'trace_export.cpp',
  'trace_input.cpp',
  'unmount.cpp',
  'warm_evict.cpp',
  implicit_include_directories: false,
  include_directories: root,
  dependencies: cli_needs,
)
cli = declare_dependency(link_with: cli_library, include_directories: root, dependencies: cli_needs)

cpp.has_header('CLI/CLI.hpp', required: true)
executable(
  'augurfs',
  'line/line.cpp',
  'line/main.cpp',
  'line/mounts.cpp',
  'line/scoring.cpp',
  'line/traces.cpp',
  cpp_args: '-DAUGURFS_VERSION="@0@"'.format(meson.project_version()),
  implicit_include_directories: false,
  dependencies: cli,
  install: true,
)
