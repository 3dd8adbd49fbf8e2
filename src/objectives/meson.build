modules += {'objectives/objective': {}, 'objectives/inspector': {}, 'objectives/callables': {}, 'objectives/sides': {}}
modules += {'objectives/distributed/chunk': {}, 'objectives/distributed/remote': {}}

foreach name : ['kinds', 'graph', 'graph_term', 'units']
  modules += {'objectives/graph' / name: {}}
endforeach

subdir('blocks')
subdir('clustering')
subdir('scaling')
