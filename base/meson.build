cpp.has_header('tl/expected.hpp', required: true)
base_needs = [
  dependency('absl_btree'),
  dependency('absl_flat_hash_map'),
  dependency('absl_flat_hash_set'),
  dependency('absl_inlined_vector'),
  dependency('fmt'),
  dependency('libxxhash'),
  dependency('spdlog'),
  dependency('threads'),
  dependency('zlib'),
]
base_library = static_library(
  'base',
  'checksum.cpp',
  'deflate.cpp',
  'directory.cpp',
  'extent.cpp',
  'faults.cpp',
  'fd.cpp',
  'file_copy.cpp',
  'filesystem_kind.cpp',
  'format.cpp',
  'journal.cpp',
  'log.cpp',
  'result.cpp',
  'text.cpp',
  'thread.cpp',
  'units.cpp',
  implicit_include_directories: false,
  include_directories: root,
  dependencies: base_needs,
)
base = declare_dependency(link_with: base_library, include_directories: root, dependencies: base_needs)
