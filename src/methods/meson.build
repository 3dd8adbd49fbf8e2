foreach name : [
  'method', 'driver', 'convex_model', 'dc_step', 'boost', 'line_search', 'poll', 'bdca', 'published',
  'feasible_directions', 'pra', 'relay', 'vertices', 'face_finish', 'interior_watch', 'quadratic_program',
]
  modules += {'methods' / name: {}}
endforeach
foreach name : ['curvature', 'newton', 'smoothing', 'evidence', 'restoration', 'rounds']
  modules += {'methods/lagrangian' / name: {}}
endforeach
foreach name : ['negative_curvature', 'level_cone', 'saddle_exit']
  modules += {'methods/saddles' / name: {}}
endforeach
foreach name : ['cut_model', 'proximal', 'bundle']
  modules += {'methods/bundle' / name: {}}
endforeach
