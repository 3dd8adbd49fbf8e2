foreach name : [
  'findings', 'scales', 'gradient', 'hessian_diagonal', 'descent_test', 'ray_test', 'kink_test', 'last_check',
  'fall', 'survey', 'balance',
  'slope_survey', 'cut_test',
]
  modules += {'judge' / name: {}}
endforeach
