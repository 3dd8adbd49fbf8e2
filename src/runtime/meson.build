modules += {'runtime/memory': {}, 'runtime/arrays': {}, 'runtime/context': {'sources': files('parallel.c', 'cores.c')}}
