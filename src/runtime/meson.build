modules += {'runtime/memory': {}, 'runtime/context': {}}
declarations += ['runtime/arrays', 'runtime/random', 'runtime/vectors']
