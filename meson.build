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

# Python sources are installed by folder, so a new file needs no entry here. Their caches are left out.
script = 'import os, sys; print(*(os.path.relpath(t + "/__pycache__", sys.argv[1]) for t, *_ in os.walk(sys.argv[1])))'
caches = run_command(py, '-c', script, meson.current_source_dir() / 'dcx', check: true).stdout().split()
install_subdir('dcx', install_dir: py.get_install_dir(), install_tag: 'python-runtime', exclude_directories: caches)

subdir('src')
