"""Options that spare numba work which a user would wait for. They rest on its private parts.

Without them the results are the same, and only come later.
"""

from typing import Any

import numba

# Versions of numba. For a later one, raise `_NEWEST`, and run the tests and `benchmarks.release`.
_OLDEST, _NEWEST = (0, 62), (0, 68)


def without_reference_counts() -> dict[str, Any]:
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {"_nrt": False} if hasattr(CPUTargetOptions, "_nrt") else {}


def optimised_once(is_helper: bool) -> dict[str, Any]:
    """For functions that count no references.

    numba optimises each function three times, and each helper again in every caller. It also makes
    machine code of each helper, which never runs. One pass over the whole kernel does as well.
    """
    if not _OLDEST <= numba.version_info.short <= _NEWEST:
        return {}
    import llvmlite.binding as llvm
    from numba.core.codegen import JITCodeLibrary
    from numba.core.compiler import Compiler

    class Kernel(JITCodeLibrary):  # type: ignore[misc]
        def _optimize_functions(self, module: Any) -> None:
            module.data_layout = self._codegen._data_layout

        def _optimize_final_module(self) -> None:
            tuning = llvm.create_pipeline_tuning_options(speed_level=3)
            tuning.loop_vectorization = tuning.loop_unrolling = True
            tuning.loop_interleaving = tuning.slp_vectorization = False  # the loops are short
            builder = llvm.create_pass_builder(self._codegen._tm, tuning)
            builder.getModulePassManager().run(self._final_module, builder)

    class Helper(Kernel):
        def _optimize_final_module(self) -> None:
            pass

        def _finalize_specific(self) -> None:
            self._finalized = True
            self._shared_module = self._get_module_for_linking().clone()  # what the callers get
            for function in self.get_defined_functions():
                function.linkage = "available_externally"  # LLVM makes no machine code of these
            super()._finalize_specific()

    class Pipeline(Compiler):  # type: ignore[misc]
        def __init__(self, typing: Any, target: Any, _: None, *others: Any) -> None:
            library = (Helper if is_helper else Kernel)(target.codegen(), __name__)
            library.enable_object_caching()
            super().__init__(typing, target, library, *others)

    return {"pipeline_class": Pipeline}
