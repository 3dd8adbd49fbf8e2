modules += {
  'capi/handles': {'includes': [include_directories('../../dcx/include')]},
  'capi/pointers': {},
}
