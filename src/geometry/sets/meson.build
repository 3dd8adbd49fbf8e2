modules += {
  'geometry/sets/bounds': {},
  'geometry/sets/knot': {},
  'geometry/sets/polyhedron': {},
  'geometry/sets/probe': {},
  'geometry/sets/projector': {},
  'geometry/sets/rows': {},
  'geometry/sets/simplex': {},
  'geometry/sets/tableau': {},
}
declarations += ['geometry/sets/cholesky']
