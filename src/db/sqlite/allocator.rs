//! Giving SQLite the allocator that the rest of the relay uses.
//!
//! A reading connection drops its cached pages whenever the writer has committed. The system's allocator hands that
//! memory back to the kernel each time, so every page that is read afterwards would cost a page fault.

#![allow(
    unsafe_code,
    reason = "SQLite takes an allocator only through its C interface"
)]

use std::ffi::{c_int, c_void};

use libmimalloc_sys::{mi_free, mi_good_size, mi_malloc, mi_realloc, mi_usable_size};
use rusqlite::ffi::{SQLITE_CONFIG_MALLOC, SQLITE_OK, sqlite3_config, sqlite3_mem_methods};

/// Call this before any thread uses SQLite. A later call changes nothing.
pub fn share_allocator_with_sqlite() {
    let methods = sqlite3_mem_methods {
        xMalloc: Some(allocate),
        xFree: Some(mi_free),
        xRealloc: Some(reallocate),
        xSize: Some(size_of_allocation),
        xRoundup: Some(round_up),
        xInit: Some(start),
        xShutdown: Some(stop),
        pAppData: std::ptr::null_mut(),
    };
    // SAFETY: This option takes one pointer to the methods, which SQLite copies. SQLite refuses it once it is in use.
    unsafe { sqlite3_config(SQLITE_CONFIG_MALLOC, &raw const methods) };
}

// SQLite passes these functions only positive sizes, and only pointers that they have returned.

unsafe extern "C" fn allocate(size: c_int) -> *mut c_void {
    unsafe { mi_malloc(size as usize) }
}

unsafe extern "C" fn reallocate(allocation: *mut c_void, size: c_int) -> *mut c_void {
    unsafe { mi_realloc(allocation, size as usize) }
}

unsafe extern "C" fn size_of_allocation(allocation: *mut c_void) -> c_int {
    let size = unsafe { mi_usable_size(allocation) };
    c_int::try_from(size).unwrap_or(c_int::MAX)
}

unsafe extern "C" fn round_up(size: c_int) -> c_int {
    let rounded = unsafe { mi_good_size(size as usize) };
    c_int::try_from(rounded).unwrap_or(size)
}

extern "C" fn start(_: *mut c_void) -> c_int {
    SQLITE_OK
}

extern "C" fn stop(_: *mut c_void) {}
