project(
  'dcx-optimize',
  'c',
  version: '0.1.0',
  license: 'BSD-3-Clause',
  meson_version: '>= 1.10',
  default_options: ['buildtype=release', 'b_ndebug=if-release', 'c_std=gnu11'],
)

py = import('python').find_installation(pure: false)
cc = meson.get_compiler('c')

# Python sources are installed by folder, so a new file needs no entry here. A new folder does, to leave out its cache.
caches = []
foreach folder : [
  '.', 'cones', 'cvxpy', 'datasets', 'functions', 'methods', 'problems', 'sets',
  '_common', '_distributed', '_estimators', '_graph', '_multistart', '_restating', '_solve',
  '_solve/cardinality', '_solve/search',
]
  caches += folder == '.' ? '__pycache__' : folder / '__pycache__'
endforeach
install_subdir('dcx', install_dir: py.get_install_dir(), install_tag: 'python-runtime', exclude_directories: caches)

subdir('src')
