modules += {'objectives/objective': {}, 'objectives/inspector': {}}

subdir('blocks')
subdir('clustering')
subdir('scaling')
