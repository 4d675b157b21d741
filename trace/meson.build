trace_needs = [base, dependency('re2')]
trace_library = static_library(
  'trace',
  'cells.cpp',
  'csv_reader.cpp',
  'erasure.cpp',
  'event.cpp',
  'event_queue.cpp',
  'event_table.cpp',
  'exclusions.cpp',
  'export.cpp',
  'frame.cpp',
  'history.cpp',
  'pattern.cpp',
  'query.cpp',
  'shell_history.cpp',
  'text_input.cpp',
  'when.cpp',
  implicit_include_directories: false,
  include_directories: root,
  dependencies: trace_needs,
)
trace = declare_dependency(link_with: trace_library, include_directories: root, dependencies: trace_needs)
