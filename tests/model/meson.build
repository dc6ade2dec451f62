# The models do not depend on how the product is compiled, so the sanitizer builds leave them out.
if get_option('b_sanitize') != 'none'
  subdir_done()
endif

foreach name : ['freelist', 'revoke', 'wake']
  test(name, find_program('verify'), args: files(name + '.pml'), suite: 'model', timeout: 180)
endforeach
