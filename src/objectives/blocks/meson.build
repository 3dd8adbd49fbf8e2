modules += {
  'objectives/blocks/matrix': {'kernels': files('kernels.c')},
  'objectives/blocks/segment': {},
  'objectives/blocks/term': {},
  'objectives/blocks/smooth_terms': {},
  'objectives/blocks/norm_terms': {},
  'objectives/blocks/max_terms': {},
  'objectives/blocks/callable_terms': {},
  'objectives/blocks/pieces': {},
  'objectives/blocks/expression': {},
  'objectives/blocks/quadratic': {},
  'objectives/blocks/best_piece': {},
  'objectives/blocks/model': {},
  'objectives/blocks/stepper': {},
  'objectives/blocks/localization': {},
}
declarations += ['objectives/blocks/axis', 'objectives/blocks/scalars', 'objectives/blocks/ranking']
