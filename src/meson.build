# Each folder adds to `modules`. Names are paths below src/, without the suffix.
#   modules       name -> options, for each .pyx; installed as dcx._core.<name>, with its .pyi if there is one.
#                 Options: 'sources' (C files), 'kernels' (C files, compiled per vector level) and 'includes'.
modules = {}

subdir('runtime')
subdir('linear')
subdir('geometry')
subdir('objectives')
subdir('judge')
subdir('methods')
subdir('moves')
subdir('capi')

fs = import('fs')
core_dir = py.get_install_dir() / 'dcx' / '_core'
includes = include_directories('.')
libraries = [
  dependency('openmp', required: get_option('openmp')),
  dependency('threads'),
  cc.find_library('m', required: false),
]

# Contraction is off outside the kernels, whose compensated and exact arithmetic relies on each rounding.
common_args = cc.get_supported_arguments('-fno-math-errno', '-Wno-psabi')
scalar_args = common_args + cc.get_supported_arguments('-ffp-contract=off')
kernel_args = common_args + cc.get_supported_arguments('-ffp-contract=fast', '-fopenmp-simd', '-fno-trapping-math')
if get_option('b_sanitize') != 'none'
  # Otherwise the kernels' vectors live in checked memory instead of registers, and the tests take hours.
  kernel_args += cc.get_supported_arguments('-O2', '-fno-sanitize-address-use-after-scope')
endif

levels = {'baseline': []}
if host_machine.cpu_family() == 'x86_64' and cc.has_argument('-march=x86-64-v4')
  levels += {'avx2': ['-march=x86-64-v3'], 'avx512': ['-march=x86-64-v4', '-mprefer-vector-width=512']}
  scalar_args += '-DDCX_X86_LEVELS'
endif

checks = get_option('boundscheck') ? 'True' : 'False'
directives = [
  'language_level=3', 'cdivision=True', 'wraparound=False', 'auto_pickle=False', 'binding=False',
  'boundscheck=' + checks, 'initializedcheck=' + checks,
]

packages = []
c_files = []
foreach name : modules.keys()
  c_files += name.underscorify() + '.c'
  foreach folder : ['.', name.split('/')[0], fs.parent(name)]
    if folder not in packages
      packages += folder
      install_data(
        'package.py', rename: '__init__.py', install_tag: 'python-runtime',
        install_dir: folder == '.' ? core_dir : core_dir / folder,
      )
    endif
  endforeach
endforeach

# One step translates all modules. It leaves the C file of an unchanged one alone, which is then not compiled again.
translated = custom_target(
  'translate', output: c_files, build_always_stale: true,
  command: [
    py, files('../tools/translate.py'), meson.current_source_dir(), '@OUTDIR@', ','.join(directives), modules.keys(),
  ],
)

index = 0
foreach name : modules.keys()
  options = modules[name]
  kernels = []
  if 'kernels' in options
    foreach level, flags : levels
      kernels += static_library(
        name.underscorify() + '_' + level, options['kernels'],
        c_args: kernel_args + flags + ['-DDCX_LEVEL=' + level],
        include_directories: includes, dependencies: libraries, gnu_symbol_visibility: 'hidden', pic: true,
      )
    endforeach
  endif
  py.extension_module(
    fs.name(name), [translated[index]] + options.get('sources', []),
    c_args: scalar_args, include_directories: [includes] + options.get('includes', []),
    dependencies: libraries, link_with: kernels,
    build_subdir: 'dcx/_core' / fs.parent(name), subdir: 'dcx/_core' / fs.parent(name), install: true,
  )
  index += 1
  if fs.exists(name + '.pyi')
    py.install_sources(name + '.pyi', subdir: 'dcx/_core' / fs.parent(name))
  endif
endforeach
