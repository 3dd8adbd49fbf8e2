modules += {'objectives/objective': {}, 'objectives/inspector': {}, 'objectives/callables': {}}
modules += {'objectives/distributed/chunk': {}, 'objectives/distributed/remote': {}}

modules += {'objectives/graph/kinds': {}, 'objectives/graph/graph': {}, 'objectives/graph/graph_term': {}}

subdir('blocks')
subdir('clustering')
subdir('scaling')
