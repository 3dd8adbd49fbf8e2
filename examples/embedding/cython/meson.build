project('locate', 'c', 'cython', default_options: ['buildtype=release'])

py = import('python').find_installation(pure: false)
dcx_include = run_command(py, '-c', 'import dcx; print(dcx.get_include())', check: true).stdout().strip()

py.extension_module(
  'locate', 'locate.pyx',
  c_args: '-I' + dcx_include,
  cython_args: ['-I', dcx_include / '..' / '..'],  # for dcx/capi.pxd, where Cython runs in another environment
  install: true,
)
