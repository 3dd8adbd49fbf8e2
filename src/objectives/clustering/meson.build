modules += {
  'objectives/clustering/points': {'kernels': files('../../kernels/nearest.c', '../../kernels/tally.c')},
  'objectives/clustering/assignment': {},
  'objectives/clustering/partition': {},
  'objectives/clustering/ties': {},
  'objectives/clustering/seeding': {},
  'objectives/clustering/summary': {},
  'objectives/clustering/draft': {},
  'objectives/clustering/relocation': {},
  'objectives/clustering/search': {},
  'objectives/clustering/objective': {},
}
declarations += 'objectives/clustering/kernels'
