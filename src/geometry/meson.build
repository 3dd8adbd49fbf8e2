modules += {'geometry/feasible_set': {}}
declarations += ['geometry/direction']

subdir('cones')
subdir('sets')
