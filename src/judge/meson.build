foreach name : [
  'findings', 'scales', 'gradient', 'hessian_diagonal', 'descent_test', 'ray_test', 'kink_test', 'last_check',
]
  modules += {'judge' / name: {}}
endforeach
