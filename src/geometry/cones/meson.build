modules += {
  'geometry/cones/matrix': {},
  'geometry/cones/basis': {},
  'geometry/cones/filter': {'kernels': files('filter_kernels.c')},
  'geometry/cones/search': {},
  'geometry/cones/pivoting': {},
  'geometry/cones/rays': {},
  'geometry/cones/description': {'kernels': files('incidence_kernels.c')},
  'geometry/cones/tableau': {'kernels': files('tableau_kernels.c')},
  'geometry/cones/sampler': {},
}
declarations += ['geometry/cones/integers', 'geometry/cones/buffers', 'geometry/cones/row_sets']
