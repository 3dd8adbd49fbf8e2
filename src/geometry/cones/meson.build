modules += {
  'geometry/cones/exact_rows': {},
  'geometry/cones/basis': {},
  'geometry/cones/filter': {'kernels': files('../../kernels/cones/filter.c')},
  'geometry/cones/enumeration': {},
  'geometry/cones/pivoting': {},
  'geometry/cones/rays': {},
  'geometry/cones/description': {'kernels': files('../../kernels/cones/incidence.c')},
  'geometry/cones/elimination': {'kernels': files('../../kernels/cones/elimination.c')},
  'geometry/cones/sampler': {},
}
