modules += {'linear/sparse_factor': {}, 'linear/system': {}}
