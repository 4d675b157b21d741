predict_needs = [trace]
predict_library = static_library(
  'predict',
  'blend.cpp',
  'catalog.cpp',
  'chain.cpp',
  'composite.cpp',
  'model.cpp',
  'predictor.cpp',
  'pulns.cpp',
  'reference_filter.cpp',
  'temporaries.cpp',
  implicit_include_directories: false,
  include_directories: root,
  dependencies: predict_needs,
)
predict = declare_dependency(link_with: predict_library, include_directories: root, dependencies: predict_needs)
