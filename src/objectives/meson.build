modules += {'objectives/objective': {}, 'objectives/inspector': {}, 'objectives/callables': {}}
modules += {'objectives/distributed/chunk': {}, 'objectives/distributed/remote': {}}

subdir('blocks')
subdir('clustering')
subdir('scaling')
