cache_needs = [layout]
cache_library = static_library(
  'cache',
  'attribute_trees.cpp',
  'checkpoint.cpp',
  'eviction.cpp',
  'fetcher.cpp',
  'file_cache.cpp',
  'hit_log.cpp',
  'learner.cpp',
  'lookout.cpp',
  'memory.cpp',
  'page_pool.cpp',
  'planner.cpp',
  'scheduler.cpp',
  'simulator.cpp',
  'source_clock.cpp',
  'trace_facts.cpp',
  'warming.cpp',
  implicit_include_directories: false,
  include_directories: root,
  dependencies: cache_needs,
)
cache = declare_dependency(link_with: cache_library, include_directories: root, dependencies: cache_needs)
