//! Ends the kernel when the server that started it has died, since nothing else would.

use std::time::Duration;

use sysinfo::{Pid, ProcessRefreshKind, ProcessStatus, ProcessesToUpdate, System};

const INTERVAL: Duration = Duration::from_millis(500);

fn is_alive(pid: Pid) -> bool {
    let (mut system, nothing) = (System::new(), ProcessRefreshKind::nothing().without_tasks());
    system.refresh_processes_specifics(ProcessesToUpdate::Some(&[pid]), true, nothing);
    system.process(pid).is_some_and(|process| process.status() != ProcessStatus::Zombie)
}

pub fn watch() {
    let server = std::env::var("JPY_PARENT_PID").ok().and_then(|pid| pid.parse().ok());
    // On Windows the variable holds a handle. A server that cannot be seen, as from a container, cannot be watched.
    let Some(server) = server.filter(|&server| cfg!(unix) && is_alive(server)) else { return };
    std::thread::spawn(move || {
        while is_alive(server) {
            std::thread::sleep(INTERVAL);
        }
        std::process::exit(1);
    });
}
