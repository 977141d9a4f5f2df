//! Ends the server when the editor's process has gone, even if its input stays open.

#[cfg(unix)]
pub fn watch(id: u32) {
    use rustix::process::{Pid, test_kill_process};
    const INTERVAL: std::time::Duration = std::time::Duration::from_millis(500);

    let Some(pid) = i32::try_from(id).ok().and_then(Pid::from_raw) else { return };
    let exists = move || test_kill_process(pid) != Err(rustix::io::Errno::SRCH);
    // An editor outside this container names a process that never exists here.
    if exists() {
        tokio::spawn(async move {
            while exists() {
                tokio::time::sleep(INTERVAL).await;
            }
            std::process::exit(1);
        });
    }
}

#[cfg(not(unix))]
pub fn watch(_: u32) {}
