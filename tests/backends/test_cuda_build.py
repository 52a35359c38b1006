"""What NVRTC makes of the kernels, for every supported generation of GPU."""

import pytest
from nvrtc import compile_for

from gpumva.backends.cuda import IN_SCRATCH
from gpumva.backends.sources import entry_points, inlined, with_constants

pytest.importorskip("cupy", reason="compiling CUDA needs gpumva's nvrtc extra")


@pytest.mark.parametrize("architecture", ["sm_75", "sm_80", "sm_90", "sm_120"])
def test_every_kernel_compiles_as_it_is_launched_and_without_spills(architecture):
    kernels, scalars = compile_for(architecture), {"int": "u32", "float": "f32"}
    launched = {
        name: tuple("u64" if parameter.pointer else scalars[parameter.type] for parameter in each.parameters)
        for name, each in entry_points().items()
    }
    assert {name: kernel.parameters for name, kernel in kernels.items()} == launched
    assert not {name: kernel.spilled for name, kernel in kernels.items() if kernel.spilled}
    assert not {name: kernel.generic for name, kernel in kernels.items() if kernel.generic}


@pytest.mark.parametrize(("axes", "is_plain"), [(2, False), (3, True)])
def test_the_acoustic_kernel_has_no_spills_in_other_kinds_of_rock(axes, is_plain):
    """With no constants, as above, it is built for 3D rock that has everything."""
    rock = (0, 1, 0) if is_plain else (1, 2, 3)
    constants = tuple(zip(("AXES", "RADIUS", "HAS_POTENTIAL", "FIELDS", "RELAXATIONS"), (axes, 6, *rock), strict=True))
    kernel = compile_for("sm_90", with_constants(inlined("acoustic.cu"), constants))["acoustic_steps"]
    assert not kernel.spilled and not kernel.generic


def test_the_elastic_kernel_has_no_spills_in_plain_rock():
    constants = ("RADIUS", 6), ("HAS_ZONES", 0), ("RELAXATIONS", 0)
    kernel = compile_for("sm_90", with_constants(inlined("elastic.cu"), constants))["elastic_steps"]
    assert not kernel.spilled and not kernel.generic


def test_a_workspace_in_device_memory_compiles():
    assert compile_for("sm_90", inlined("planes.cu", "encoding.cu"), IN_SCRATCH).keys() > {"planes_up", "encode"}


def test_an_access_to_either_kind_of_memory_would_be_seen():
    source = """extern "C" __global__ void either(float* values, int shared) {
        extern __shared__ float work[];
        values[0] = (shared ? work : values)[threadIdx.x];
    }"""
    assert compile_for("sm_80", source)["either"].generic == 1


def test_a_spill_would_be_seen():
    source = """extern "C" __global__ void __launch_bounds__(1024, 2) crowded(float* values, int rounds) {
        float held[64];
        values += 64 * threadIdx.x;  // or they would fit in the uniform registers
        _Pragma("unroll") for (int i = 0; i < 64; ++i) held[i] = values[i];
        for (int r = 0; r < rounds; ++r) {
            _Pragma("unroll") for (int i = 0; i < 64; ++i) held[i] += held[(i + 1) % 64] * held[(i + 37) % 64];
        }
        _Pragma("unroll") for (int i = 0; i < 64; ++i) values[i] = held[i];
    }"""
    assert compile_for("sm_80", source)["crowded"].spilled > 0
