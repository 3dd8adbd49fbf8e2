modules += {
  'objectives/scaling/pairs': {'kernels': files('../../kernels/scaling/stress.c')},
  'objectives/scaling/tables': {},
  'objectives/scaling/euclidean': {},
  'objectives/scaling/smacof': {},
  'objectives/scaling/lines': {},
  'objectives/scaling/locator': {},
  'objectives/scaling/relocation': {},
  'objectives/scaling/classical': {},
  'objectives/scaling/landmarks': {},
  'objectives/scaling/seeding': {},
  'objectives/scaling/placement': {},
  'objectives/scaling/stress': {},
}
