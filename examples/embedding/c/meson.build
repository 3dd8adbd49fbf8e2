project('farthest', 'c', default_options: ['buildtype=release'])

py = import('python').find_installation(pure: false)
dcx_include = run_command(py, '-c', 'import dcx; print(dcx.get_include())', check: true).stdout().strip()

py.extension_module('farthest', 'farthest.c', c_args: '-I' + dcx_include, install: true)
