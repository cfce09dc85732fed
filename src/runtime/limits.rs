//! The limits that Linux puts on this process's memory. On other systems their files are missing, and there are none.
//!
//! sysinfo also reads control groups, but it sets an ancestor's limit against the use of the process's own group, and it
//! finds no limit if that group has no memory controller.

use std::path::Path;

/// Where one version of control groups keeps a group's limit, and the memory that the group cannot give back.
struct Hierarchy {
    /// The controller's name in `/proc/self/cgroup`, which is also that of its folder.
    controller: &'static str,
    limit_file: &'static str,
    /// A key of `memory.stat`.
    used: &'static str,
}

const HIERARCHIES: [Hierarchy; 2] = [
    Hierarchy { controller: "memory", limit_file: "memory.limit_in_bytes", used: "total_rss " },
    Hierarchy { controller: "", limit_file: "memory.max", used: "anon " },
];
/// Version 1 writes a number above this where there is no limit.
const UNLIMITED: f64 = 1e18;

fn read(path: impl AsRef<Path>) -> String {
    std::fs::read_to_string(path).unwrap_or_default()
}

/// The number that follows `key` at the start of a line. Words such as `max` and `unlimited` are none.
fn number_after(key: &str, text: &str) -> Option<f64> {
    text.lines().find_map(|line| line.strip_prefix(key))?.split_whitespace().next()?.parse().ok()
}

/// The bytes that the process may still map under `ulimit -v` and `ulimit -d`.
pub fn address_space_left() -> f64 {
    let limits = read("/proc/self/limits");
    let left = |(limit, used): (&str, &str)| {
        Some(number_after(limit, &limits)? - 1024.0 * number_after(used, &read("/proc/self/status"))?)
    };
    [("Max address space", "VmSize:"), ("Max data size", "VmData:")]
        .into_iter()
        .filter_map(left)
        .fold(f64::INFINITY, f64::min)
}

/// The bytes that the process may still take in its control group and in all that enclose it.
pub fn control_group_left() -> f64 {
    left_in_groups(&read("/proc/self/cgroup"), Path::new("/sys/fs/cgroup"))
}

/// `memberships` has lines of the form `number:controllers:group`, and `mount` is the folder of all groups.
fn left_in_groups(memberships: &str, mount: &Path) -> f64 {
    let mut left = f64::INFINITY;
    for line in memberships.lines() {
        let [_, controllers, group] = line.splitn(3, ':').collect::<Vec<_>>()[..] else { continue };
        let is_listed = |hierarchy: &&Hierarchy| controllers.split(',').any(|name| name == hierarchy.controller);
        let Some(hierarchy) = HIERARCHIES.iter().find(is_listed) else { continue };
        // A container may have its own group mounted as the root, which is the last of these ancestors.
        for ancestor in Path::new(group.trim_start_matches('/')).ancestors() {
            let folder = mount.join(hierarchy.controller).join(ancestor);
            if let Some(limit) = number_after("", &read(folder.join(hierarchy.limit_file)))
                && limit < UNLIMITED
            {
                let used = number_after(hierarchy.used, &read(folder.join("memory.stat"))).unwrap_or(0.0);
                left = left.min(limit - used);
            }
        }
    }
    left
}

#[cfg(test)]
mod tests {
    use super::*;

    fn left_with(memberships: &str, files: &[(&str, &str)]) -> f64 {
        let mount = tempfile::tempdir().unwrap();
        for (name, contents) in files {
            let path = mount.path().join(name);
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, contents).unwrap();
        }
        left_in_groups(memberships, mount.path())
    }

    #[test]
    fn the_tightest_enclosing_group_counts() {
        let version_2 = [
            ("job/memory.max", "1000\n"),
            ("job/memory.stat", "anon_thp 5\nanon 700\nfile 250\n"),
            ("job/step/memory.max", "500\n"),
            ("job/step/memory.stat", "anon 100\n"),
            ("job/step/task/memory.max", "max\n"),
            ("other/memory.max", "1\n"),
        ];
        assert_eq!(left_with("0::/job/step/task/leaf\n", &version_2), 300.0);
        assert_eq!(left_with("0::/\n", &version_2), f64::INFINITY);

        let version_1 = [
            ("memory/memory.limit_in_bytes", "9223372036854771712\n"),
            ("memory/job/memory.limit_in_bytes", "800\n"),
            ("memory/job/memory.stat", "rss 10\ntotal_rss_huge 0\ntotal_rss 200\n"),
        ];
        assert_eq!(left_with("5:cpu:/other\n4:memory:/job/step\n0::/\n", &version_1), 600.0);
        assert_eq!(left_with("4:memory:/other\n", &version_1), f64::INFINITY);
        assert_eq!(left_with("4:memory:/docker/id\n", &[("memory/memory.limit_in_bytes", "64\n")]), 64.0);
    }
}
