// A module of its own, safe on any processor, that says which of the others may be imported.
#include <Python.h>

#include "levels.hpp"

PyMODINIT_FUNC PyInit__cpu() {
  static PyModuleDef definition = {
      PyModuleDef_HEAD_INIT, "_cpu", nullptr, -1, nullptr, nullptr, nullptr, nullptr, nullptr};
  PyObject* module = PyModule_Create(&definition);
  if (module && (PyModule_AddIntConstant(module, "avx2", recurva::cpu::has_avx2()) < 0 ||
                 PyModule_AddIntConstant(module, "avx512", recurva::cpu::has_avx512()) < 0)) {
    Py_CLEAR(module);
  }
  return module;
}
