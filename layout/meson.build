layout_needs = [predict]
layout_library = static_library(
  'layout',
  'auditor.cpp',
  'copier.cpp',
  'hot_entry.cpp',
  'hot_index.cpp',
  'hot_region.cpp',
  'keeper.cpp',
  'packer.cpp',
  'region_file.cpp',
  'selection.cpp',
  'survey.cpp',
  'sweeper.cpp',
  implicit_include_directories: false,
  include_directories: root,
  dependencies: layout_needs,
)
layout = declare_dependency(link_with: layout_library, include_directories: root, dependencies: layout_needs)
