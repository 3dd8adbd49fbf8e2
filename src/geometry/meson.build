modules += {'geometry/feasible_set': {}, 'geometry/bases': {}}
declarations += ['geometry/direction']

subdir('cones')
subdir('sets')
