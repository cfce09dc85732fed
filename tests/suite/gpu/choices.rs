//! Which device, compiler and libraries are taken.

use super::{ALL, Machine};

#[test]
#[ignore = "needs g++"]
fn auto_leaves_short_work_and_a_card_that_is_slow_at_doubles() {
    let device = |rounds: usize, slowness: &str| {
        let script = format!(
            "let x = uniform(1500, 8, #{{ seed: 1 }});
            let devices = [];
            for round in 0..{rounds} {{ devices.push(gp(matern12()).condition(dataset(x, sin(x)), exact()).info.device); 
                if devices[-1] == \"cuda\" {{ break; }} }}
            devices[-1]"
        );
        let variables = [("STAND_IN_SLOWNESS", slowness), ("STAND_IN_KILOHERTZ", "100000")];
        let (run, counts) = Machine::with(&ALL).egp(&["--threads=1", "-e", &script], &variables);
        (run.ok().out, counts.contains_key("cuInit"))
    };
    assert_eq!(device(1, "2"), ("cpu\n".into(), false));
    assert_eq!(device(30, "2"), ("cuda\n".into(), true));
    assert_eq!(device(30, "64"), ("cpu\n".into(), true));
}

#[test]
#[ignore = "needs g++"]
fn the_compiler_suits_the_driver_and_the_gpu() {
    let both = ["libnvrtc.so.12", "libnvrtc.so.13"];
    for (compilers, driver, gpu, expected) in [
        (&both[..1], "12000", "86", "NVRTC 12.8 for sm_86"),
        (&both[..1], "12000", "87", "NVRTC 12.8 for sm_87"),
        (&both[..1], "12000", "88", "NVRTC 12.8 for sm_86"),
        (&both[1..], "13000", "103", "NVRTC 13.8 for sm_100"),
        (&both[..1], "13000", "120", "NVRTC 12.8 for compute_90"),
        (&both[..1], "12000", "120", "not available: loading the kernel gave CUDA_ERROR_UNSUPPORTED_PTX_VERSION"),
        (&both[1..], "13000", "120", "NVRTC 13.8 for sm_120"),
        (&both[1..], "12040", "86", "not available: NVRTC 13 needs a driver of CUDA 13"),
        (&both[..], "12040", "86", "NVRTC 12.8 for sm_86"),
        (&both[..], "13000", "70", "NVRTC 12.8 for sm_70"),
    ] {
        let machine = Machine::with(&[compilers, &ALL[..1]].concat());
        let out = machine.egp(&["info"], &[("STAND_IN_DRIVER", driver), ("STAND_IN_GPU", gpu)]).0.ok().out;
        assert!(out.contains(expected), "{out}");
    }
}

#[test]
#[ignore = "needs g++"]
fn libraries_of_cuda_13_need_its_driver_and_a_gpu_that_it_knows() {
    let machine = Machine::with(&ALL);
    for (old, new) in [("libcublas.so.12", "libcublas.so.13"), ("libcusolver.so.11", "libcusolver.so.12")] {
        std::fs::rename(machine.0.path(old), machine.0.path(new)).unwrap();
    }
    for (driver, gpu, state) in [("13000", "86", "found"), ("12040", "86", "not found"), ("13000", "70", "not found")] {
        let out = machine.egp(&["info"], &[("STAND_IN_DRIVER", driver), ("STAND_IN_GPU", gpu)]).0.ok().out;
        assert!(out.contains(&format!("cuBLAS {state}, cuSOLVER {state}")), "{out}");
    }
}

#[test]
#[ignore = "needs g++"]
fn a_compiled_kernel_is_kept_and_a_damaged_one_is_compiled_again() {
    let machine = Machine::with(&ALL);
    let compiles = || {
        let (run, counts) = machine.egp(&["info"], &[]);
        assert!(run.ok().out.contains("cuBLAS found, cuSOLVER found"));
        counts.contains_key("nvrtcCompileProgram")
    };
    assert!(compiles() && !compiles());
    let file = std::fs::read_dir(machine.0.path("cache/egp")).unwrap().next().unwrap().unwrap().path();
    std::fs::File::options().write(true).open(file).and_then(|file| file.set_len(100)).unwrap();
    assert!(compiles());
}
