foreach name : ['findings', 'descent_test', 'ray_test', 'kink_test', 'last_check']
  modules += {'judge' / name: {}}
endforeach
