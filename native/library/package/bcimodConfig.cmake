# Defines the target bcimod::bcimod. `bcimod config --cmake-dir` prints this folder.
if(NOT TARGET bcimod::bcimod)
  get_filename_component(_bcimod_root "${CMAKE_CURRENT_LIST_DIR}/../../.." ABSOLUTE)
  add_library(bcimod::bcimod SHARED IMPORTED)
  set_target_properties(bcimod::bcimod PROPERTIES
    INTERFACE_INCLUDE_DIRECTORIES "${_bcimod_root}/include"
    IMPORTED_LOCATION "${_bcimod_root}/lib/@LIBRARY@")
  if(WIN32)
    set_property(TARGET bcimod::bcimod PROPERTY IMPORTED_IMPLIB "${_bcimod_root}/lib/bcimod.lib")
  elseif(APPLE)
    set_property(TARGET bcimod::bcimod PROPERTY IMPORTED_SONAME "@rpath/@LIBRARY@")
  else()
    set_property(TARGET bcimod::bcimod PROPERTY IMPORTED_SONAME "@LIBRARY@")
  endif()
  unset(_bcimod_root)
endif()
