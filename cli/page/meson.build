page_files = import('fs')
page_script = ''
foreach name : ['data.js', 'colours.js', 'layout.js', 'treemap.js', 'history.js', 'hits.js']
  page_script += page_files.read(name)
endforeach

page_sources = configure_file(
  input: 'page.cpp.in',
  output: 'page.cpp',
  configuration: {'html': page_files.read('page.html'), 'style': page_files.read('page.css'), 'script': page_script},
)
