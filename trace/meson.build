trace_needs = [base]
trace_library = static_library(
  'trace',
  'cells.cpp',
  'csv_reader.cpp',
  'event.cpp',
  'event_queue.cpp',
  'exclusions.cpp',
  'export.cpp',
  'frame.cpp',
  'history.cpp',
  'text_input.cpp',
  implicit_include_directories: false,
  include_directories: root,
  dependencies: trace_needs,
)
trace = declare_dependency(link_with: trace_library, include_directories: root, dependencies: trace_needs)
