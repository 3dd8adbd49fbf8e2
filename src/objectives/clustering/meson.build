modules += {
  'objectives/clustering/points': {'kernels': files('../../kernels/clustering/nearest.c', '../../kernels/clustering/tally.c')},
  'objectives/clustering/assignment': {},
  'objectives/clustering/partition': {},
  'objectives/clustering/ties': {},
  'objectives/clustering/seeding': {},
  'objectives/clustering/summary': {},
  'objectives/clustering/candidate': {},
  'objectives/clustering/relocation': {},
  'objectives/clustering/search': {},
  'objectives/clustering/growth': {},
  'objectives/clustering/line': {},
  'objectives/clustering/objective': {},
}
