catch = dependency('catch2-with-main', required: false)
main = []
if not catch.found()
  # Some packages of version 2 have its main() compiled, and do not tell pkg-config.
  compiled = cpp.find_library('Catch2WithMain', required: false)
  catch = [dependency('catch2'), compiled]
  if not compiled.found()
    main = static_library('catch-main', 'support/main.cpp', include_directories: root, dependencies: catch)
  endif
endif

unit_tests = executable(
  'unit-tests',
  'base/base_test.cpp',
  'base/log_test.cpp',
  'cache/cache_test.cpp',
  'fs/mount_table_test.cpp',
  'fs/serving_test.cpp',
  'fs/supervisor_test.cpp',
  'fuzz/fuzz_test.cpp',
  'layout/cold_test.cpp',
  'layout/layout_test.cpp',
  'predict/able_test.cpp',
  'predict/anomaly_test.cpp',
  'predict/predict_test.cpp',
  'predict/scoring_test.cpp',
  'trace/csv_test.cpp',
  'trace/formats_test.cpp',
  'trace/query_test.cpp',
  'trace/replay_test.cpp',
  'trace/trace_test.cpp',
  implicit_include_directories: false,
  link_whole: main,
  dependencies: [fs, catch],
)
test('unit', unit_tests, timeout: 300)

# The benchmark builds these itself. They are here so that they are checked like the rest.
executable('readahead', 'bench/readahead.cpp', dependencies: dependency('threads'))
# Its interface to libfuse is that of 3.12.
fuse = dependency('fuse3', version: '>= 3.12', include_type: 'system', required: false, disabler: true)
executable('slowdisk', 'bench/slowdisk.cpp', dependencies: fuse)
