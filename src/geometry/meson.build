modules += {'geometry/feasible_set': {}, 'geometry/bases': {}}

subdir('cones')
subdir('sets')
