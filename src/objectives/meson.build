modules += {'objectives/objective': {}, 'objectives/inspector': {}, 'objectives/callables': {}}

subdir('blocks')
subdir('clustering')
subdir('scaling')
