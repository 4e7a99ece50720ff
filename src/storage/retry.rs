//! Waiting out another program's hold on a file.

use std::io;
use std::thread::sleep;
use std::time::Duration;

/// The pauses double from a millisecond, so they add up to about a second.
const RETRIES: u32 = 10;

/// Makes a call on the manifest, again if need be. Windows refuses to replace a file while a reader or
/// a virus scanner has it open, and to open one that is being replaced. Shares that Windows serves do
/// so on any system. A refused call has had no effect.
pub(crate) fn while_in_use<T>(mut call: impl FnMut() -> io::Result<T>) -> io::Result<T> {
    for retry in 0..RETRIES {
        match call() {
            Err(error) if is_in_use(&error) => sleep(Duration::from_millis(1 << retry)),
            outcome => return outcome,
        }
    }
    call()
}

fn is_in_use(error: &io::Error) -> bool {
    // Sharing and lock violations, a pending deletion and a mapped file have no `ErrorKind`.
    const WINDOWS_CODES: [i32; 4] = [32, 33, 303, 1224];
    matches!(error.kind(), io::ErrorKind::PermissionDenied | io::ErrorKind::ResourceBusy)
        || cfg!(windows) && error.raw_os_error().is_some_and(|code| WINDOWS_CODES.contains(&code))
}
