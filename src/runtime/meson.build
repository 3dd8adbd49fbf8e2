modules += {'runtime/memory': {}, 'runtime/checks': {}, 'runtime/context': {'sources': files('parallel.c')}}
declarations += ['runtime/arrays', 'runtime/random', 'runtime/vectors']
