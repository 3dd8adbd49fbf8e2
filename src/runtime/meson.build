modules += {'runtime/memory': {}, 'runtime/checks': {}, 'runtime/context': {}}
declarations += ['runtime/arrays', 'runtime/random', 'runtime/vectors']
