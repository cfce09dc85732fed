//! One solve on several ranks, under Open MPI.

use crate::support::{Folder, Run};

#[test]
#[cfg(not(feature = "mpi"))]
fn a_build_without_mpi_warns_once_when_it_is_one_of_several_ranks() {
    let folder = Folder::new();
    let run = |variables: &[(&str, &str)]| {
        Run::from(folder.command(&["-e", "1"]).envs(variables.iter().copied()).output().unwrap()).ok()
    };
    for (rank, count) in [
        ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
        ("PMI_RANK", "PMI_SIZE"),
        ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
    ] {
        let first = run(&[(rank, "0"), (count, "4")]);
        assert!(
            first.out == "1\n" && first.err.contains("each of the 4 ranks") && first.err.contains("--features mpi")
        );
        assert_eq!([run(&[(rank, "1"), (count, "4")]).err, run(&[(rank, "0"), (count, "1")]).err], ["", ""]);
    }
    assert_eq!(run(&[("SLURM_PROCID", "0"), ("SLURM_NTASKS", "4")]).err, "");
}

#[cfg(target_os = "linux")]
#[test]
fn a_rank_that_is_bound_to_one_of_several_cpus_warns() {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let cpus = status.lines().find_map(|line| line.strip_prefix("Cpus_allowed_list:")).unwrap().trim();
    let Some((first, _)) = cpus.split_once([',', '-']) else { return };
    let warns = |cpus: &str, rank: &str, threads: &str| {
        let mut command = std::process::Command::new("taskset");
        command
            .args(["-c", cpus, crate::support::EGP, "--threads", threads, "-e", "1"])
            .env_remove("SLURM_CPUS_ON_NODE");
        command.envs([("OMPI_COMM_WORLD_RANK", rank), ("OMPI_COMM_WORLD_LOCAL_SIZE", "1")]);
        Run::from(command.output().unwrap()).ok().err.contains("--bind-to none")
    };
    assert!(warns(first, "0", "0") && warns(first, "0", "2"));
    assert!(!warns(cpus, "0", "0") && !warns(first, "1", "0") && !warns(first, "0", "1"));
}

#[cfg(feature = "mpi")]
mod ranks {
    use std::process::{Child, Command, Stdio};

    use super::*;
    use crate::gpu::{ALL, Machine, REPORT, assert_same_numbers, on_structures};
    use crate::support::{EGP, eventually, mpirun};

    const DATA: &str = "
        let x = uniform(1001, 2, #{ low: -2, high: 2, seed: 1 });
        let data = dataset(x, sin(x) + normal(1001, 2, #{ sd: 0.1, seed: 3 }));
        let test = uniform(5, 2, #{ seed: 2 });
        let k = matern52(#{ lengthscale: 0.7, variance: 1 });
        let iterative = pcg(#{ rank: 150, tolerance: 1e-11, probes: 2, seed: 1 });
        let few = #{ inducing: x[0..120] };";

    const BASICS: &str = r#"
        report("pcg", gp(k, #{ noise: 0.05 }).condition(data, iterative), test);
        report("vfe", gp(k, #{ noise: 0.05 }).condition(data, vfe(few)), test);"#;

    const MORE: &str = r#"
        let blocks = gp(coregional(k, [[1, 0.5], [0.5, 2]]) + diagonal([k, 2 * rbf(#{ lengthscale: 1, variance: 1 })]), #{ noise: 0.05, trend: "linear" });
        let kinds = [dataset(x[0..700], sin(x[0..700])), dataset(x[700..1001], cos(x[700..1001])[0..301].col(0), #{ of: "divergence" })];
        for method in [iterative, sor(few), dtc(few), fitc(few), pitc(few + #{ block_size: 7 }), vfe(few)] {
            report(`blocks, ${method}`, blocks.condition(data, method), test);
        }
        for method in [iterative, vfe(few), fitc(few)] {
            report(`kinds, ${method}`, gp(diagonal([k, k]), #{ noise: [0.05, 0.1] }).condition(kinds, method), test);
        }
        for noise in [1e-10, 0] {
            say("tiny noise", gp(k, #{ noise: noise }).condition(dataset(x, sin(x)), vfe(few)).predict(test).mean);
        }
        say("pcg, tiny noise", gp(k, #{ noise: 1e-10 }).condition(dataset(x, sin(x)), pcg()).predict(test).mean);
        let post = gp(k, #{ noise: 0.05 }).condition(data, iterative);
        post.save("model.egp");
        say("loaded", load("model.egp").predict(x).mean);
        let moved = gp(k).fit(data, vfe(few + #{ learn_inducing: true }), #{ optimizer: adam(#{ steps: 3 }) });
        say("inducing points", moved.inducing);"#;

    fn on_ranks(ranks: usize, script: &str) -> Run {
        let folder = Folder::new();
        mpirun(folder.write("s.rhai", script), ranks, &[EGP, "--threads=1", "s.rhai"]).output().unwrap().into()
    }

    fn alone(script: &str) -> String {
        Folder::new().write("s.rhai", script).egp(&["s.rhai"]).ok().out
    }

    #[test]
    #[ignore = "needs Open MPI"]
    fn one_two_and_three_ranks_give_the_same_answer() {
        let script = [REPORT, DATA, BASICS, MORE].concat();
        let expected = on_ranks(1, &script).ok().out;
        for ranks in [2, 3] {
            assert_same_numbers(&on_ranks(ranks, &script).ok().out, &expected, 1e-6);
        }
    }

    #[test]
    #[ignore = "needs Open MPI"]
    fn structures_give_the_same_answer() {
        // So many inducing points make the fit learn in stages.
        let staged = r#"let many = several(Fn("crystal"), 300, 0);
            let noisy = |of| { let y = truth.predict(structures(many), #{ of: of }).mean; structures(many, y + 0.03 * normal(y.rows, y.cols, #{ seed: 1 }), #{ of: of }) };
            let post = gp(local("scalar")).fit([noisy.call("value"), noisy.call("forces")], dtc(#{ inducing: 500 }));
            say("staged", post.predict(structures(crystals)).mean);
            say("noises", [post.params.noise_0, post.params.noise_1]);
            let sets = [noisy.call("value"), noisy.call("forces")];
            let by_pcg = gp(local("scalar"), #{ noise: 1e-3, trend: "elements" }).condition(sets, pcg(#{ inducing: 100, tolerance: 1e-9 }));
            say("exact", by_pcg.predict(structures(crystals), #{ of: "forces" }).mean);"#;
        let script = on_structures(60, staged);
        assert_same_numbers(&on_ranks(3, &script).ok().out, &alone(&script), 1e-5);
    }

    #[test]
    #[ignore = "needs Open MPI and Slurm"]
    fn srun_gives_the_same_answer() {
        crate::slurm::require_test_cluster();
        let (folder, script) = (Folder::new(), [REPORT, DATA, BASICS].concat());
        let mut srun = Command::new("srun");
        srun.args(["--mpi=pmix", "--ntasks=2", "--kill-on-bad-exit", EGP, "s.rhai"]);
        srun.envs([("OMPI_MCA_pml", "ob1"), ("OMPI_MCA_btl", "self,vader")])
            .current_dir(folder.write("s.rhai", &script).path(""));
        assert_same_numbers(&Run::from(srun.output().unwrap()).ok().out, &alone(&script), 1e-6);
    }

    #[test]
    #[ignore = "needs Open MPI and g++"]
    fn ranks_with_gpus_give_the_same_answer() {
        let (machine, script) = (Machine::with(&ALL), [REPORT, DATA, BASICS].concat());
        let mut command = mpirun(machine.0.write("s.rhai", &script), 2, &[EGP, "--device=cuda", "s.rhai"]);
        machine.prepare(&mut command);
        assert_same_numbers(&Run::from(command.output().unwrap()).ok().out, &alone(&script), 1e-6);
    }

    #[test]
    #[ignore = "needs Open MPI"]
    fn what_one_rank_cannot_hold_fits_on_three() {
        // The preconditioner and the features take 24 MB each.
        let data = "let x = uniform(10000, 3, #{ seed: 1 }); let model = gp(matern32(#{ lengthscale: 1, variance: 1 }), #{ noise: 1 });";
        for method in ["pcg(#{ rank: 300, tolerance: 1e-3 })", "dtc(#{ inducing: x[0..300] })"] {
            let folder = Folder::new();
            folder.write("s.rhai", format!("{data} model.condition(dataset(x, x.col(0)), {method});"));
            let run = |ranks| {
                Run::from(mpirun(&folder, ranks, &[EGP, "s.rhai"]).env("EGP_MEMORY_GB", "0.02").output().unwrap())
            };
            run(1).fails(&["of memory"]);
            run(3).ok();
        }
    }

    #[test]
    #[ignore = "needs Open MPI"]
    fn an_error_on_another_rank_reaches_the_script_which_ends_all_ranks() {
        // Only the last point, which the last rank has, is outside the kernel's domain.
        let script = format!(
            r#"{DATA} let bad = dataset(stack([x, [[9, 9]]]), zeros(1002, 1));
            let model = gp(k.on(|x| sqrt(5 - x)), #{{ noise: 0.05 }});
            try {{ model.condition(bad, vfe(few)); }} catch (error) {{ print(error); }}
            print(model.condition(data, vfe(few)).info.method);
            throw "the end";"#
        );
        let run = on_ranks(3, &script);
        assert!(
            run.out.contains("rank 2: the kernel is NaN") && run.out.ends_with("\nvfe\n"),
            "{}{}",
            run.out,
            run.err
        );
        assert_eq!(run.err.matches("error: the end").count(), 1);
        run.fails(&[]);
    }

    /// Starts three ranks on an endless series of solves, and gives the launcher and their process numbers.
    fn endless(folder: &Folder) -> (Child, Vec<String>) {
        let script = format!(
            r#"{DATA} loop {{ gp(k, #{{ noise: 0.05 }}).condition(data, iterative); write_json("started", 1); }}"#
        );
        let wrapper = ["sh", "-c", r#"echo $$ > pid-$OMPI_COMM_WORLD_RANK; exec "$0" s.rhai"#, EGP];
        let launcher = mpirun(folder.write("s.rhai", script), 3, &wrapper).stderr(Stdio::piped()).spawn().unwrap();
        eventually(|| "the first solve".into(), || folder.path("started").exists());
        (launcher, (0..3).map(|rank| folder.text(&format!("pid-{rank}")).trim().into()).collect())
    }

    #[test]
    #[ignore = "needs Open MPI"]
    fn a_killed_or_interrupted_rank_ends_all() {
        for (signal, rank) in [("KILL", 2), ("KILL", 0), ("INT", 0), ("INT", 1)] {
            let folder = Folder::new();
            let (mut launcher, processes) = endless(&folder);
            Run::from(
                Command::new("sh").args(["-c", r#"kill -s "$0" "$1""#, signal, &processes[rank]]).output().unwrap(),
            )
            .ok();
            eventually(|| format!("mpirun to end after {signal}"), || launcher.try_wait().unwrap().is_some());
            assert!(!launcher.wait().unwrap().success());
            // A process that has ended has no command line, even before it is reaped.
            let has_ended =
                |process: &String| std::fs::read(format!("/proc/{process}/cmdline")).unwrap_or_default().is_empty();
            eventually(|| "all ranks to end".into(), || processes.iter().all(has_ended));
        }
    }
}
