modules += {
  'geometry/sets/bounds': {},
  'geometry/sets/degenerate_cone': {},
  'geometry/sets/edges': {},
  'geometry/sets/newton_projector': {},
  'geometry/sets/normal_equations': {},
  'geometry/sets/outside': {},
  'geometry/sets/polyhedron': {},
  'geometry/sets/set_inspector': {},
  'geometry/sets/projector': {},
  'geometry/sets/rows': {},
  'geometry/sets/simplex': {},
  'geometry/sets/tableau': {},
}
