foreach name : [
  'ruler', 'method', 'driver', 'convex_model', 'dc_step', 'boost', 'segment', 'descent', 'poll',
  'bdca', 'published', 'feasible_directions', 'pra', 'relay',
]
  modules += {'methods' / name: {}}
endforeach
