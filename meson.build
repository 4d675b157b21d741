project(
  'augurfs',
  'cpp',
  version: '0.1.0',
  license: 'MIT',
  meson_version: '>= 0.61',
  default_options: ['cpp_std=gnu++20', 'warning_level=2', 'buildtype=release', 'unity=on', 'unity_size=16'],
)

# Most of the time of a build goes into headers, so a folder's files are compiled together. Their private
# names must therefore differ.
cpp = meson.get_compiler('cpp')
add_project_arguments(
  '-D_FILE_OFFSET_BITS=64',
  # Abseil's tables change their layout under a sanitizer, and its packaged library is built without one.
  '-DNDEBUG_SANITIZER',
  cpp.get_supported_arguments('-Wconversion', '-Wshadow', '-Wnon-virtual-dtor', '-Wthread-safety'),
  language: 'cpp',
)

if cpp.get_id() == 'gcc' and cpp.version().version_compare('< 13')
  # It warns wrongly about joining strings and moving small vectors.
  add_project_arguments('-Wno-restrict', '-Wno-maybe-uninitialized', language: 'cpp')
endif

root = include_directories('.')

if get_option('prebuilt') == ''
  # Each folder is one library, and depends only on those before it.
  subdir('base')
  subdir('trace')
  subdir('predict')
  subdir('layout')
  subdir('cache')
  subdir('fs')
  subdir('cli')
  if get_option('tests')
    subdir('tests')
  endif
else
  augurfs = files(get_option('prebuilt'))
  install_data(augurfs, rename: 'augurfs', install_dir: get_option('bindir'), install_mode: 'rwxr-xr-x')
endif
subdir('packaging')
