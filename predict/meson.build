predict_needs = [trace]
predict_library = static_library(
  'predict',
  'association_rules.cpp',
  'blend.cpp',
  'catalog.cpp',
  'chain.cpp',
  'composite.cpp',
  'gram.cpp',
  'markov.cpp',
  'mix.cpp',
  'model.cpp',
  'name_hints.cpp',
  'predictor.cpp',
  'pulns.cpp',
  'reference_filter.cpp',
  'scorer.cpp',
  'temporaries.cpp',
  'trails.cpp',
  implicit_include_directories: false,
  include_directories: root,
  dependencies: predict_needs,
)
predict = declare_dependency(link_with: predict_library, include_directories: root, dependencies: predict_needs)
